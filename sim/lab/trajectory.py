"""Quadrotor flights made of minimum-jerk segments, after Mueller, Hehn and D'Andrea (2015)."""

from dataclasses import dataclass
from itertools import cycle

import numpy as np
from numpy.polynomial import polynomial

from rbpf.reference import quaternions, rotation_vectors
from rbpf.reference.quaternions import UP, Floats
from rbpf.spec.errors import RbpfError

GRAVITY = 9.81  # m/s²

_Z, _YAW = 2, 3  # axes, after x and y
_CHECKS_PER_SEGMENT = 200
_DRAWS_PER_WAYPOINT = 10_000


@dataclass(frozen=True)
class Leg:
    seconds: float
    centre: tuple[float, float, float]


@dataclass(frozen=True, kw_only=True)
class Route:
    """The legs are flown in turn, over and over, each to a waypoint drawn around its centre.

    A waypoint is drawn again until the vehicle can fly to it. The flight starts at `start`, or else
    at the last leg's centre, at rest and with any heading.
    """

    legs: tuple[Leg, ...]
    start: tuple[float, float, float] | None = None
    hover: float = 0.0  # s, before the first leg
    floor: float = -np.inf  # m, the least z
    position_sigma: float  # m
    velocity_sigma: float  # m/s, at a waypoint
    turn_sigma: float  # rad, of heading from one waypoint to the next
    thrust: tuple[float, float] = (5.0, 20.0)  # m/s², least and most
    body_rate: float = 20.0  # rad/s, most


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Quintics in x, y, z and yaw. Results have components down and times across."""

    starts: Floats
    coefficients: Floats  # by power of time, then axis, then segment

    def position(self, times: Floats) -> Floats:
        return self._derivative(times, 0)[:_YAW]

    def velocity(self, times: Floats) -> Floats:
        return self._derivative(times, 1)[:_YAW]

    def thrust(self, times: Floats) -> Floats:
        """The specific force in the world frame."""
        return self._derivative(times, 2)[:_YAW] + GRAVITY * UP[:, None]

    def attitude(self, times: Floats) -> Floats:
        """Turned by the yaw, then tilted the shortest way until the body's z is the thrust's."""
        x, y, z = quaternions.unit(self.thrust(times))
        tilt = quaternions.unit(np.array([1 + z, -y, x, np.zeros_like(z)]))
        yaw = rotation_vectors.exp(np.outer(UP, self._derivative(times, 0)[_YAW]))
        return quaternions.product(tilt, yaw)

    def body_rate(self, times: Floats, window: float) -> Floats:
        """The mean over `window` around each time, as a gyro's low-pass filter gives.

        Jerk steps at a waypoint, and the rate with it, so point samples would miss part of a turn.
        """
        before, after = self.attitude(times - window / 2), self.attitude(times + window / 2)
        return rotation_vectors.between(before, after) / window

    def in_body(self, times: Floats, vectors: Floats) -> Floats:
        return quaternions.rotate(quaternions.conjugate(self.attitude(times)), vectors)

    def point(self, times: Floats, lever_arm: tuple[float, float, float]) -> Floats:
        """Where a point that is fixed to the body is in the world."""
        arm = np.array(lever_arm, np.float64)[:, None]
        return self.position(times) + quaternions.rotate(self.attitude(times), arm)

    def _derivative(self, times: Floats, order: int) -> Floats:
        segment = np.maximum(np.searchsorted(self.starts, times, side="right") - 1, 0)
        coefficients = polynomial.polyder(self.coefficients, order)[:, :, segment]
        elapsed = times - self.starts[segment]
        return np.asarray(polynomial.polyval(elapsed, coefficients, tensor=False), np.float64)


def plan(route: Route, seconds: float, random: np.random.Generator) -> Trajectory:
    """A feasible flight along `route` that lasts at least `seconds`."""
    state = np.zeros((3, 4))  # value, rate and acceleration of each axis
    state[0] = *(route.start or route.legs[-1].centre), random.uniform(-np.pi, np.pi)
    starts, segments = ([0.0], [_quintic(state, state, route.hover)]) if route.hover else ([], [])
    now = route.hover
    legs = cycle(route.legs)
    while now <= seconds:
        leg = next(legs)
        goal = _draw_waypoint(route, leg, state, random)
        starts.append(now)
        segments.append(_quintic(state, goal, leg.seconds))
        state, now = goal, now + leg.seconds
    return Trajectory(np.array(starts), np.stack(segments, axis=-1))


def _quintic(start: Floats, goal: Floats, seconds: float) -> Floats:
    """With both ends fixed up to acceleration, the quintic is the path of least squared jerk."""
    ends = [
        polynomial.polyval(time, polynomial.polyder(np.eye(6), order))
        for time in (0.0, seconds)
        for order in range(3)
    ]
    return np.linalg.solve(np.array(ends), np.vstack([start, goal]))


def _draw_waypoint(route: Route, leg: Leg, state: Floats, random: np.random.Generator) -> Floats:
    times, window = np.linspace(0, leg.seconds, _CHECKS_PER_SEGMENT, retstep=True)
    for _ in range(_DRAWS_PER_WAYPOINT):
        goal = np.zeros_like(state)
        goal[0, :_YAW] = random.normal(leg.centre, route.position_sigma)
        goal[0, _YAW] = random.normal(state[0, _YAW], route.turn_sigma)
        goal[1, :_YAW] = random.normal(0, route.velocity_sigma, 3)
        segment = Trajectory(np.zeros(1), _quintic(state, goal, leg.seconds)[:, :, None])
        thrust = segment.thrust(times)
        size = np.linalg.norm(thrust, axis=0)
        upright = thrust[_Z].min() > 0  # yaw has no meaning upside down
        clear = segment.position(times)[_Z].min() >= route.floor
        if upright and clear and route.thrust[0] <= size.min() and size.max() <= route.thrust[1]:
            rates = np.linalg.norm(segment.body_rate(times, float(window)), axis=0)
            if rates.max() <= route.body_rate:
                return goal
    raise RbpfError(f"the vehicle cannot reach {leg.centre} in {leg.seconds:g} s within its limits")
