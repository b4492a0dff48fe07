"""Phase-centre calibrations of receiver and satellite antennas."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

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


def receiver_antenna(antennas: Iterable[Antenna], model: str) -> Antenna | None:
    """The calibration of a type and radome, else that of the type without a radome."""
    kind, radome = split_model(model)
    matches = [a for a in antennas if a.satellite is None and split_model(a.model)[0] == kind]
    for wanted in (radome, "NONE"):
        if found := [a for a in matches if split_model(a.model)[1] == wanted]:
            return max(found, key=lambda antenna: antenna.release)
    return None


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
