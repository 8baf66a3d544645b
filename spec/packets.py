"""What crosses the core's `sample` and `estimate` ports."""

from enum import IntEnum
from typing import NamedTuple

from . import formats
from .formats import FLAG, Format, counter

KIND = counter(8)
SAMPLE_WORDS = 6


class Kind(IntEnum):
    """The sensor that a sample comes from. The core counts other values as `ignored`."""

    IMU = 0
    POSITION = 1
    ATTITUDE = 2
    RANGE = 3


class Sample(NamedTuple):
    """`time` in wrapping microseconds; `data` is `SAMPLE_WORDS` signed words, unused ones zero."""

    kind: int
    time: int
    data: tuple[int, ...]


def _named(names: str, number: Format) -> dict[str, Format]:
    return dict.fromkeys(names.split(), number)


SAMPLE_FIELDS: dict[Kind, dict[str, Format]] = {
    Kind.IMU: _named("gx gy gz", formats.RATE) | _named("ax ay az", formats.FORCE),
    Kind.POSITION: _named("x y z", formats.POSITION),
    Kind.ATTITUDE: _named("qw qx qy qz", formats.ATTITUDE),
    Kind.RANGE: _named("x y z range", formats.POSITION),
}

POSE_FIELDS = (
    _named("qw qx qy qz", formats.ATTITUDE)
    | _named("vx vy vz", formats.VELOCITY)
    | _named("x y z", formats.POSITION)
)
SUMMARY_FIELDS = (
    _named("bgx bgy bgz", formats.GYRO_BIAS)
    | _named("bax bay baz", formats.ACCEL_BIAS)
    | _named("sigma_rx sigma_ry sigma_rz", formats.ANGLE)
    | _named("sigma_vx sigma_vy sigma_vz", formats.VELOCITY)
    | _named("sigma_x sigma_y sigma_z", formats.POSITION)
    | _named("ess", Format(16, 3, signed=False))
)
STATUS_FIELDS = (
    _named("time", formats.TIME)
    | _named("started gap saturated", FLAG)
    | _named("refused restarts late ignored", counter(16))
)
ESTIMATE_FIELDS = POSE_FIELDS | SUMMARY_FIELDS | STATUS_FIELDS
"""One estimate leaves for every IMU sample. Models give its fields as a tuple, in this order."""

MEANINGS = {
    "qw": "attitude, a Hamilton quaternion from body to world",
    "vx": "velocity in the world frame",
    "x": "position in the world frame, z up",
    "bgx": "gyro bias, as of the last measurement",
    "bax": "accelerometer bias, as of the last measurement",
    "sigma_rx": "one sigma of attitude about the world's axes; `sigma_rz` is heading",
    "sigma_vx": "one sigma of velocity",
    "sigma_x": "one sigma of position",
    "ess": "effective sample size, in particles",
    "time": "the IMU sample's timestamp",
    "started": "0 during start-up, when the estimate is not valid",
    "gap": "the IMU sample came more than the largest step after the one before",
    "saturated": "a particle has reached the end of a number format since reset",
    "refused": "measurements that the gate refused; wraps, like the counters below",
    "restarts": "times that the filter gave way to a sensor, or started afresh",
    "late": "samples stamped before the filter's time, and applied at that time",
    "ignored": "samples from a sensor that the core lacks, and quaternions far from unit length",
}
"""What each estimate field means; the fields up to the next entry are its other components."""
