"""Conversions into the core's frames: forward-left-up bodies in an east-north-up world."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..series import Floats

STANDARD_GRAVITY = 9.80665  # m/s² in a g

_EQUATOR, _FLATTENING = 6378137.0, 1 / 298.257223563  # WGS 84


class Place(NamedTuple):
    """Degrees north and east, and metres up."""

    latitude: float
    longitude: float
    altitude: float


def from_frd(vectors: ArrayLike) -> Floats:
    return np.asarray(vectors, float) * [1.0, -1.0, -1.0]


def from_ned(vectors: ArrayLike) -> Floats:
    return np.asarray(vectors, float)[..., [1, 0, 2]] * [1.0, 1.0, -1.0]


def attitude_from_ned(quaternions: Floats) -> Floats:
    """From quaternions w,x,y,z that turn forward-right-down into north-east-down."""
    w, x, y, z = quaternions.T
    return np.column_stack([w + z, x + y, x - y, w - z]) / np.sqrt(2)


def from_euler(angles: Floats) -> Floats:
    """Quaternions w,x,y,z from roll, pitch and yaw in radians, turned in the order z, y, x."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles.T / 2), np.sin(angles.T / 2)
    return np.column_stack(
        [
            cr * cp * cy + sr * sp * sy,
            sr * cp * cy - cr * sp * sy,
            cr * sp * cy + sr * cp * sy,
            cr * cp * sy - sr * sp * cy,
        ]
    )


def from_matrix(rotation: Floats) -> Floats:
    """The quaternion w,x,y,z of the rotation that is nearest to a matrix."""
    skew = (rotation - rotation.T)[[2, 0, 1], [1, 2, 0]]
    trace = np.trace(rotation)
    profile = np.block([[trace, skew], [skew[:, None], rotation + rotation.T - trace * np.eye(3)]])
    quaternion = np.linalg.eigh(profile)[1][:, -1]
    return quaternion if quaternion[0] >= 0 else -quaternion


def from_geodetic(places: Floats, origin: Place) -> Floats:
    """East and north on the plane that touches the Earth at `origin`, and the gain in altitude.

    Altitude stands for up, so that level flight stays level however far it goes.
    """
    north, east = np.radians(origin[:2])
    axes = [
        [-np.sin(east), np.cos(east), 0.0],
        [-np.sin(north) * np.cos(east), -np.sin(north) * np.sin(east), np.cos(north)],
    ]
    chords = _earth_centred(places) - _earth_centred(np.array([origin]))
    return np.column_stack([chords @ np.transpose(axes), places[:, 2] - origin.altitude])


def on_sphere(local: Floats, origins: Floats, radius: float) -> Floats:
    """The places that an autopilot means by east, north and up, on its spherical Earth."""
    north, east = np.radians(origins[..., :2]).T
    arc = np.hypot(local[:, 0], local[:, 1]) / radius
    bearing = np.arctan2(local[:, 0], local[:, 1])
    sine = np.sin(north) * np.cos(arc) + np.cos(north) * np.sin(arc) * np.cos(bearing)
    turn = np.arctan2(
        np.sin(bearing) * np.sin(arc) * np.cos(north), np.cos(arc) - np.sin(north) * sine
    )
    altitude = origins[..., 2] + local[:, 2]
    return np.column_stack([np.degrees(np.arcsin(sine)), np.degrees(east + turn), altitude])


def pressure_altitude(pascals: Floats) -> Floats:
    """In the standard atmosphere."""
    return 44330.77 * (1 - (pascals / 101325.0) ** 0.190263)


def _earth_centred(places: Floats) -> Floats:
    north, east = np.radians(places[:, :2]).T
    squashed = (1 - _FLATTENING) ** 2
    normal = _EQUATOR / np.sqrt(1 - (1 - squashed) * np.sin(north) ** 2)
    across = (normal + places[:, 2]) * np.cos(north)
    along = (squashed * normal + places[:, 2]) * np.sin(north)
    return np.column_stack([across * np.cos(east), across * np.sin(east), along])
