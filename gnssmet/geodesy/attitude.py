"""Satellite attitude: nominal yaw steering, each block's noon and midnight turns, and wind-up.

A turn is described by its *progress* θ, from −90° to 90°: the angle of the body's x axis from the
orbit's normal on the Sun's side. Nominally tan θ = sin η / tan |β|, where η is the orbit angle past
noon or midnight, and β the Sun's elevation above the orbit's plane.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, TimeArray, dot, norm, unit
from gnssmet.geodesy.constants import EQUATORIAL_RADIUS_M
from gnssmet.geodesy.time import seconds_since

# Within this β and η, a satellite whose law is not known may have left the nominal attitude: the
# limits of Galileo's laws.
YAW_TURN_BETA_DEG, YAW_TURN_DEG = 4.1, 15.0
# The Sun's half-width of 0.27° makes a penumbra of 120 to 140 km at GNSS heights.
PENUMBRA_M = 150e3
# The angle of the Earth's shadow from midnight, for GPS (Kouba 2009).
GPS_SHADOW_DEG = 13.25
# GPS Blocks II and IIA spin in the shadow and need this long to recover (Kouba 2009).
POST_SHADOW_RECOVERY_S = 1800.0
# Below this β, which changes during a turn, its direction is in doubt (judgement). Blocks with a
# yaw bias reverse their noon turns below 0.7° (Kuang et al. 2017), and get a margin on that.
MIN_BETA_DEG, MIN_BIASED_BETA_DEG = 0.1, 1.0
# Tabulated attitudes are interpolated across no more than this time and this angle (judgement).
MAX_ATTITUDE_GAP_S, MAX_ATTITUDE_STEP_DEG = 900.0, 45.0


@dataclass(frozen=True)
class Attitudes:
    """Tabulated attitudes on (time, satellite); NaN where there are none."""

    time: TimeArray
    satellites: tuple[str, ...]
    quaternion: FloatArray
    """Scalar first. It turns Earth-fixed coordinates into those of the body, as in ORBEX."""


@dataclass(frozen=True)
class _Turn:
    """One satellite's place in its nearest turn, at each epoch. Angles are in radians."""

    beta: FloatArray
    """Without its sign."""
    eta: FloatArray
    rate_rad_s: FloatArray
    """Of `eta`."""
    midnight: BoolArray

    def nominal(self, eta: FloatArray | float) -> FloatArray:
        """The progress under nominal yaw steering."""
        return np.asarray(np.arctan2(np.sin(eta), np.tan(self.beta)))


def _rate_limited(turn: _Turn, rate_deg_s: float, min_beta_deg: float = MIN_BETA_DEG) -> FloatArray:
    """The satellite lags at its highest yaw rate until it has caught up (Kouba 2009)."""
    slope = np.radians(rate_deg_s) / turn.rate_rad_s
    start = -np.sqrt(np.maximum(turn.beta / slope - turn.beta**2, 0))
    nominal, fastest = turn.nominal(turn.eta), turn.nominal(start) + slope * (turn.eta - start)
    lagging = (turn.eta > start) & (fastest < nominal)
    in_doubt = (turn.beta < np.radians(min_beta_deg)) & (np.abs(turn.eta) < np.pi / slope)
    return np.where(in_doubt, np.nan, np.where(lagging, fastest, nominal))


def _block_iif(turn: _Turn) -> FloatArray:
    """Limited in rate at noon, and at a constant rate through the shadow (Kuang et al. 2017)."""
    edge = np.arccos(np.minimum(np.cos(np.radians(GPS_SHADOW_DEG)) / np.cos(turn.beta), 1))
    steady = _unless_in_doubt(turn, turn.nominal(edge) * turn.eta / np.maximum(edge, 1e-9))
    at_night = np.where(np.abs(turn.eta) < edge, steady, turn.nominal(turn.eta))
    return np.where(turn.midnight, at_night, _rate_limited(turn, 0.11, MIN_BIASED_BETA_DEG))


def _auxiliary_sun(turn: _Turn, beta_deg: float) -> FloatArray:
    """Steering to a Sun that is held `beta_deg` off the plane (Galileo Satellite Metadata)."""
    along, across = np.cos(turn.beta) * np.sin(turn.eta), np.sin(turn.beta)
    width, least = np.sin(np.radians([15.0, beta_deg]))
    held = (least + across + (least - across) * np.cos(np.pi * along / width)) / 2
    inside = (np.abs(along) < width) & (across < least)
    return np.where(inside, _unless_in_doubt(turn, np.arctan2(along, held)), turn.nominal(turn.eta))


def _galileo_foc(turn: _Turn) -> FloatArray:
    """Half a cosine of 5656 s, from 10° before noon or midnight (Galileo Satellite Metadata)."""
    edge = np.radians(10.0)
    smooth = turn.nominal(-edge) * np.cos(2 * np.pi / 5656 * (turn.eta + edge) / turn.rate_rad_s)
    inside = (np.abs(turn.eta) < edge) & (turn.beta < np.radians(4.1))
    return np.where(inside, _unless_in_doubt(turn, smooth), turn.nominal(turn.eta))


def _orbit_normal_season(turn: _Turn) -> FloatArray:
    """BeiDou-2 stops steering for days, while β is small; the switch cannot be predicted."""
    return np.where(turn.beta < np.radians(YAW_TURN_BETA_DEG), np.nan, turn.nominal(turn.eta))


def _unknown_law(turn: _Turn) -> FloatArray:
    inside = (turn.beta < np.radians(YAW_TURN_BETA_DEG)) & (
        np.abs(turn.eta) < np.radians(YAW_TURN_DEG)
    )
    return np.where(inside, np.nan, turn.nominal(turn.eta))


def _unless_in_doubt(turn: _Turn, progress: FloatArray) -> FloatArray:
    return np.where(turn.beta < np.radians(MIN_BETA_DEG), np.nan, progress)


SPINNING_BLOCKS = ("BLOCK II", "BLOCK IIA")
YAW_LAWS: dict[str, Callable[[_Turn], FloatArray]] = {
    **dict.fromkeys(
        SPINNING_BLOCKS, partial(_rate_limited, rate_deg_s=0.12, min_beta_deg=MIN_BIASED_BETA_DEG)
    ),
    **dict.fromkeys(
        ("BLOCK IIR-A", "BLOCK IIR-B", "BLOCK IIR-M"), partial(_rate_limited, rate_deg_s=0.2)
    ),
    "BLOCK IIF": _block_iif,
    "BLOCK IIIA": partial(_auxiliary_sun, beta_deg=5.8),  # Montenbruck et al. 2026, after LuPNT
    "GALILEO-1": partial(_auxiliary_sun, beta_deg=2.0),
    "GALILEO-2": _galileo_foc,
    **dict.fromkeys(("BEIDOU-2", "BEIDOU-2I", "BEIDOU-2M"), _orbit_normal_season),
}
"""By the block's name in ANTEX. Each gives the progress of the turn; NaN if unknown."""


def modelled_x_axis(
    blocks: Sequence[str],
    time: TimeArray,
    position_m: FloatArray,
    velocity_m_s: FloatArray,
    sun_m: FloatArray,
) -> FloatArray:
    """The body's x axis on (time, satellite) by each block's law; NaN where it is unknown.

    A block without a law is unknown in its turns and in the Earth's shadow.
    """
    momentum = np.cross(position_m, velocity_m_s)
    radial, normal, sun = unit(position_m), unit(momentum), unit(sun_m[:, None] - position_m)
    along = np.cross(normal, radial)
    sun_radial, sun_along, sun_normal = (dot(sun, axis) for axis in (radial, along, normal))
    midnight = sun_radial < 0
    forward = np.where(midnight, 1.0, -1.0)
    beta, eta = np.arcsin(np.abs(sun_normal)), np.arctan2(forward * sun_along, np.abs(sun_radial))
    rate_rad_s = norm(momentum) / dot(position_m, position_m)

    progress, shadow = np.empty(beta.shape), in_shadow(position_m, sun_m[:, None])
    now_s = seconds_since(time, time[0])
    for index, block in enumerate(blocks):
        turn = _Turn(beta[:, index], eta[:, index], rate_rad_s[:, index], midnight[:, index])
        progress[:, index] = YAW_LAWS.get(block, _unknown_law)(turn)
        if block in SPINNING_BLOCKS:
            last_shadow_s = np.maximum.accumulate(np.where(shadow[:, index], now_s, -np.inf))
            progress[now_s - last_shadow_s < POST_SHADOW_RECOVERY_S, index] = np.nan
        elif block not in YAW_LAWS:
            progress[shadow[:, index], index] = np.nan
    sunward = np.copysign(np.cos(progress), sun_normal)
    return np.asarray((forward * np.sin(progress))[..., None] * along + sunward[..., None] * normal)


def tabulated_axes(attitudes: Attitudes, satellites: Sequence[str], time: TimeArray) -> FloatArray:
    """The body's x and z axes on (2, time, satellite); NaN where the table does not give them."""
    axes = np.full((2, len(time), len(satellites), 3), np.nan)
    record_s, wanted_s = seconds_since(attitudes.time, time[0]), seconds_since(time, time[0])
    before = np.searchsorted(record_s, wanted_s, "right") - 1
    after = np.searchsorted(record_s, wanted_s)
    inside = np.flatnonzero((before >= 0) & (after < len(record_s)))
    inside = inside[record_s[after[inside]] - record_s[before[inside]] <= MAX_ATTITUDE_GAP_S]
    before, after = before[inside], after[inside]
    share = (wanted_s[inside] - record_s[before]) / np.maximum(
        record_s[after] - record_s[before], 1e-9
    )
    for index, name in enumerate(satellites):
        if name in attitudes.satellites:
            first, last = attitudes.quaternion[[before, after], attitudes.satellites.index(name)]
            # q and −q are one rotation, and their product is the cosine of half the angle.
            cos = np.sum(first * last, axis=1)
            q = (1 - share)[:, None] * first + np.copysign(share, cos)[:, None] * last
            q[np.abs(cos) < np.cos(np.radians(MAX_ATTITUDE_STEP_DEG / 2))] = np.nan
            w, x, y, z = q.T / np.linalg.norm(q, axis=1)
            rows = [
                [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
                [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
            ]
            axes[:, inside, index] = np.swapaxes(rows, 1, 2)
    return axes


def body_axes(position_m: FloatArray, sun_m: FloatArray) -> FloatArray:
    """The nominal body axes as rows: z to the Earth, y along the panels, x on the sunlit side."""
    return yawed_axes(position_m, sun_m - position_m)


def yawed_axes(position_m: FloatArray, towards: FloatArray) -> FloatArray:
    """The IGS body axes as rows, with z to the Earth and x as near to `towards` as that allows."""
    z = -unit(position_m)
    y = unit(np.cross(z, towards))
    return np.stack([np.cross(y, z), y, z], axis=-2)


def in_shadow(position_m: FloatArray, sun_m: FloatArray) -> BoolArray:
    """Whether a satellite is in eclipse, the penumbra included."""
    sunward_m = dot(position_m, unit(sun_m))
    off_axis_squared = dot(position_m, position_m) - sunward_m**2
    return (sunward_m < 0) & (off_axis_squared < (EQUATORIAL_RADIUS_M + PENUMBRA_M) ** 2)


def in_yaw_turn(position_m: FloatArray, velocity_m_s: FloatArray, sun_m: FloatArray) -> BoolArray:
    """Whether a satellite is so near the line to the Sun that some block would be turning."""
    sun = unit(sun_m)
    sin_beta = dot(unit(np.cross(position_m, velocity_m_s)), sun)
    near_line = np.abs(dot(unit(position_m), sun)) > np.cos(np.radians(YAW_TURN_DEG))
    return np.asarray(near_line & (np.abs(sin_beta) < np.sin(np.radians(YAW_TURN_BETA_DEG))))


def wind_up_cycles(towards_enu: FloatArray, x_enu: FloatArray, y_enu: FloatArray) -> FloatArray:
    """Phase wind-up within ±0.5 cycle for an antenna that faces north (Wu et al. 1993).

    The direction to the satellite and its x and y axes are given in the local frame.
    """
    (e, n, u), (xe, xn, xu), (ye, yn, yu) = (
        np.moveaxis(v, -1, 0) for v in (towards_enu, x_enu, y_enu)
    )
    # Each antenna's effective dipole, by components: np.cross takes several times as long.
    along = e * xe + n * xn + u * xu
    se, sn, su = (
        xe - e * along + n * yu - u * yn,
        xn - n * along + u * ye - e * yu,
        xu - u * along + e * yn - n * ye,
    )
    re, rn, ru = -e * n, 1 - n * n + u, -u * n - n
    sin = e * (su * rn - sn * ru) + n * (se * ru - su * re) + u * (sn * re - se * rn)
    return np.asarray(np.arctan2(sin, se * re + sn * rn + su * ru) / (2 * np.pi))
