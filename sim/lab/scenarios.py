"""The scenarios that users choose by name."""

from dataclasses import replace

from rbpf.spec.errors import RbpfError, suggest

from .hills import Terrain
from .sensors import (
    Attitude,
    Barometer,
    BodyVelocity,
    Flow,
    Imu,
    Magnetometer,
    Position,
    Range,
    Rangefinder,
    Velocity,
)
from .simulator import Guess, Scenario
from .trajectory import Leg, Route

ROOM = Route(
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
FIELD = Route(
    legs=(
        Leg(5.0, (12.0, 0.0, 6.0)),
        Leg(5.0, (12.0, 12.0, 10.0)),
        Leg(5.0, (0.0, 12.0, 7.0)),
        Leg(5.0, (0.0, 0.0, 4.0)),
    ),
    hover=2.0,
    floor=2.0,
    position_sigma=1.5,
    velocity_sigma=1.0,
    turn_sigma=0.8,
)
VALLEY = Route(
    legs=(
        Leg(30.0, (300.0, -200.0, 220.0)),
        Leg(30.0, (300.0, 300.0, 230.0)),
        Leg(30.0, (-200.0, 300.0, 220.0)),
        Leg(30.0, (-200.0, -200.0, 210.0)),
    ),
    position_sigma=30.0,
    velocity_sigma=3.0,
    turn_sigma=0.8,
)
ANCHORS = ((-4, -4, 0), (4, 4, 3.5), (4, -4, 0), (-4, 4, 3.5), (4, 4, 0), (-4, -4, 3.5))
MEMS_IMU = Imu(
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
        route=ROOM,
        sensors=(MEMS_IMU, Position(rate=10, sigma=0.01), Attitude(rate=10, sigma=0.01)),
        seconds=30,
    ),
    "uwb": Scenario(
        route=ROOM, sensors=(MEMS_IMU, Range(rate=50, sigma=0.05, anchors=ANCHORS)), seconds=30
    ),
    "outdoor": Scenario(
        route=FIELD,
        sensors=(
            MEMS_IMU,
            Magnetometer(rate=50, sigma=1.0, declination_degrees=3.0),
            Position(rate=5, sigma=(0.5, 0.5, 1.0), lever_arm=(0.2, 0.0, 0.1)),
            Velocity(rate=5, sigma=0.1),
            Position(rate=4, sigma=(0.8, 0.8, 1.6), lever_arm=(-0.2, 0.0, 0.1), second=True),
            Velocity(rate=4, sigma=0.2, second=True),
            Flow(rate=20, sigma=0.05),
            Barometer(rate=20, sigma=0.3, drift=0.05, datum=420.0),
            Rangefinder(rate=20, sigma=0.05),
        ),
        seconds=40,
    ),
    "flow": Scenario(
        route=replace(ROOM, floor=0.5),
        sensors=(MEMS_IMU, Flow(rate=50, sigma=0.05), Rangefinder(rate=25, sigma=0.01)),
        seconds=30,
    ),
    "terrain": Scenario(
        route=VALLEY,
        sensors=(
            replace(MEMS_IMU, rate=40),
            Magnetometer(rate=2, sigma=1.0),
            BodyVelocity(rate=4, sigma=0.2),
            Terrain(rate=4, sigma=1.0),
        ),
        seconds=120,
        guess=Guess(within=(1000.0, 1000.0, 10.0), position_cap=25.0),
    ),
    # Three anchors on one wall cannot tell which side of it the vehicle is on.
    "mirror": Scenario(
        route=replace(ROOM, hover=4.0, position_sigma=0.2),
        sensors=(
            MEMS_IMU,
            Range(rate=30, sigma=0.05, anchors=((-4, -3, 0), (4, -3, 0), (0, -3, 3.5))),
        ),
        seconds=20,
        guess=Guess(within=(4.0, 4.0, 1.0), position_cap=0.5),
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
