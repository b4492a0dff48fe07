"""Phase-centre calibrations of receiver and satellite antennas."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.core.interpolation import bilinear


@dataclass(frozen=True)
class Pattern:
    """One frequency's phase-centre offset (PCO) and variations (PCV)."""

    offset_m: FloatArray
    """North, east, up for a receiver; x, y, z for a satellite."""
    angle_deg: FloatArray
    """Zenith angles for a receiver, nadir angles for a satellite."""
    variation_m: FloatArray
    """On (azimuth, angle), with azimuths evenly from 0° to 360°; one row if symmetric."""

    def variation_at(
        self, angle_deg: FloatArray, azimuth_deg: FloatArray | None = None
    ) -> FloatArray:
        """The PCV, which adds to the range; held constant past the last calibrated angle."""
        grid = self.variation_m
        if len(grid) == 1 or azimuth_deg is None:
            return np.asarray(
                np.interp(angle_deg, self.angle_deg, grid[: max(len(grid) - 1, 1)].mean(axis=0))
            )
        column = np.interp(angle_deg, self.angle_deg, np.arange(len(self.angle_deg)))
        return bilinear(grid, azimuth_deg / 360 * (len(grid) - 1), column)

    def to_horizon(self) -> "Pattern":
        """A receiver's pattern with its last slope continued, where it ends short of 90°.

        Field calibrations end at 80°. Cut off there, the 105 robot calibrations of igs08 are
        predicted at 85° to 1.3 mm in this way, and to 5.2 mm by their last value.
        """
        angle_deg, grid = self.angle_deg, self.variation_m
        if len(angle_deg) < 2 or not 75 <= angle_deg[-1] < 90:
            return self
        steps = (90 - angle_deg[-1]) / (angle_deg[-1] - angle_deg[-2])
        horizon_m = grid[:, -1] + steps * (grid[:, -1] - grid[:, -2])
        return replace(self, angle_deg=np.r_[angle_deg, 90], variation_m=np.c_[grid, horizon_m])


@dataclass(frozen=True)
class Antenna:
    """An entry of an antenna file."""

    model: str
    """Type and radome in 20 characters, or the satellite's block."""
    satellite: str | None
    valid_from: np.datetime64
    valid_until: np.datetime64
    release: str
    """Such as `IGS20_2417`; between equal entries the later release wins."""
    patterns: Callable[[], Mapping[str, Pattern]]
    """By frequency, such as `G01`. Few entries are ever used, so they are parsed on demand."""
    serial: str = ""
    """Of the one receiver antenna that was calibrated; empty for the mean of its type."""


def receiver_antenna(
    antennas: Iterable[Antenna], model: str, serial: str = "", time: np.datetime64 | None = None
) -> Antenna | None:
    """The antenna's own calibration, else its type's; with its radome, else without one.

    An entry that lacks a frequency is the last resort, and another antenna's is never taken.
    """
    kind, radome = split_model(model)
    matches = [
        a
        for a in antennas
        if a.satellite is None
        and split_model(a.model) in ((kind, radome), (kind, "NONE"))
        and (not a.serial or same_serial(a.serial, serial))
        and (time is None or a.valid_from <= time <= a.valid_until)
        and a.patterns()
    ]

    def rank(antenna: Antenna) -> tuple[object, ...]:
        complete = has_both_bands(antenna.patterns())
        with_radome = split_model(antenna.model)[1] == radome
        return complete, with_radome, bool(antenna.serial), antenna.valid_from, antenna.release

    return max(matches, key=rank, default=None)


def has_both_bands(patterns: Mapping[str, Pattern]) -> bool:
    """Whether a calibration covers the upper and the lower L band, as every combination needs."""
    return len({name[2] == "1" or name == "C02" for name in patterns}) == 2


def same_serial(stated: str, serial: str) -> bool:
    """Whether a serial number is the stated one, which SINEX shortens to its last five places."""
    stated, serial = stated.upper(), serial.upper()
    shortened = len(stated) == 5 and serial.endswith(stated)
    return bool(serial) and (shortened or stated.lstrip("0") == serial.lstrip("0"))


def split_model(model: str) -> tuple[str, str]:
    """Type and radome, also where the radome is not in its columns."""
    words = model.upper().split()
    if len(words) > 1 and len(words[-1]) == 4:
        return " ".join(words[:-1]), words[-1]
    return " ".join(words), "NONE"


def satellite_antenna(
    antennas: Iterable[Antenna], satellite: str, time: np.datetime64
) -> Antenna | None:
    """The valid entry that starts latest, since old files leave retired satellites open-ended."""
    valid = [
        a for a in antennas if a.satellite == satellite and a.valid_from <= time <= a.valid_until
    ]
    return max(valid, key=lambda antenna: (antenna.valid_from, antenna.release), default=None)
