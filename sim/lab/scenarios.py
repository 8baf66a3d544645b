"""The scenarios that users choose by name."""

from rbpf.spec.errors import RbpfError, suggest

from .sensors import Attitude, Imu, Position, Range
from .simulator import Scenario
from .trajectory import Leg, Route

_ROOM = Route(
    legs=(
        Leg(2.0, (2.0, 0.0, 1.2)),
        Leg(2.0, (0.0, 2.0, 2.0)),
        Leg(2.0, (-2.0, 0.0, 1.2)),
        Leg(2.0, (0.0, -2.0, 1.5)),
    ),
    hover=1.5,
    position_sigma=0.35,
    velocity_sigma=0.4,
    turn_sigma=0.8,
)
_ANCHORS = ((-4, -4, 0), (4, 4, 3.5), (4, -4, 0), (-4, 4, 3.5), (4, 4, 0), (-4, -4, 3.5))
_MEMS_IMU = Imu(
    rate=200,
    gyro_noise=1e-3,
    accel_noise=2e-2,
    gyro_bias=0.02,
    accel_bias=0.1,
    gyro_bias_walk=1e-4,
    accel_bias_walk=3e-3,
)

# Fiszel (2017) gives variances per sample: 0.1 for both halves of a 200 Hz IMU, 0.01 for the pose.
_THESIS_DENSITY = (0.1 / 200) ** 0.5
_THESIS_ROUTE = Route(
    legs=(Leg(1.0, (0.0, 0.75, 1.0)), Leg(1.0, (1.0, 1.0, 0.8)), Leg(2.0, (-1.0, -1.0, 1.0))),
    position_sigma=0.6**0.5,
    velocity_sigma=0.5,
    turn_sigma=0.5,
)

SCENARIOS = {
    "indoor": Scenario(
        route=_ROOM,
        sensors=(_MEMS_IMU, Position(rate=10, sigma=0.01), Attitude(rate=10, sigma=0.01)),
        seconds=30,
    ),
    "uwb": Scenario(
        route=_ROOM, sensors=(_MEMS_IMU, Range(rate=50, sigma=0.05, anchors=_ANCHORS)), seconds=30
    ),
    "thesis-hhh": Scenario(
        route=_THESIS_ROUTE,
        sensors=(
            Imu(rate=200, gyro_noise=_THESIS_DENSITY, accel_noise=_THESIS_DENSITY),
            Position(rate=4, sigma=0.1),
            Attitude(rate=4, sigma=0.1),
        ),
        seconds=20,
        told_start=True,
    ),
}


def scenario_named(name: str) -> Scenario:
    if name not in SCENARIOS:
        raise RbpfError(f"unknown scenario {name!r}; {suggest(name, SCENARIOS)}")
    return SCENARIOS[name]
