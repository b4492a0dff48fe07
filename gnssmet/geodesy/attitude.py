"""Nominal yaw steering, the times when satellites depart from it, and phase wind-up."""

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, dot, unit
from gnssmet.geodesy.constants import EQUATORIAL_RADIUS_M

# With the Sun this near the orbit's plane, no satellite follows the nominal turn at noon or
# midnight. Galileo's modified law is the widest: 4.1° in β, 15° along the orbit.
YAW_TURN_BETA_DEG = 4.1
YAW_TURN_DEG = 15.0
# The Sun's half-width of 0.27° makes a penumbra of 120 to 140 km at GNSS heights.
PENUMBRA_M = 150e3


def body_axes(position_m: FloatArray, sun_m: FloatArray) -> FloatArray:
    """The IGS body axes as rows: z to the Earth, y along the panels, x on the sunlit side."""
    z = -unit(position_m)
    y = unit(np.cross(z, sun_m - position_m))
    return np.stack([np.cross(y, z), y, z], axis=-2)


def in_shadow(position_m: FloatArray, sun_m: FloatArray) -> BoolArray:
    """Whether a satellite is in eclipse, the penumbra included."""
    sunward_m = dot(position_m, unit(sun_m))
    off_axis_squared = dot(position_m, position_m) - sunward_m**2
    return (sunward_m < 0) & (off_axis_squared < (EQUATORIAL_RADIUS_M + PENUMBRA_M) ** 2)


def in_yaw_turn(position_m: FloatArray, velocity_m_s: FloatArray, sun_m: FloatArray) -> BoolArray:
    """Whether a satellite is in a noon or midnight turn that it cannot fly as planned."""
    sun = unit(sun_m)
    sin_beta = dot(unit(np.cross(position_m, velocity_m_s)), sun)
    near_line = np.abs(dot(unit(position_m), sun)) > np.cos(np.radians(YAW_TURN_DEG))
    return np.asarray(near_line & (np.abs(sin_beta) < np.sin(np.radians(YAW_TURN_BETA_DEG))))


def wind_up_cycles(towards_enu: FloatArray, x_enu: FloatArray, y_enu: FloatArray) -> FloatArray:
    """Phase wind-up within ±0.5 cycle for an antenna that faces north (Wu et al. 1993).

    The direction to the satellite and its x and y axes are given in the local frame.
    """
    ray = -towards_enu
    north, west = np.array([0.0, 1.0, 0.0]), np.array([-1.0, 0.0, 0.0])
    sender = x_enu - ray * dot(ray, x_enu)[..., None] - np.cross(ray, y_enu)
    receiver = north - ray * ray[..., 1:2] + np.cross(ray, west)
    return np.arctan2(dot(ray, np.cross(sender, receiver)), dot(sender, receiver)) / (2 * np.pi)
