"""A Crazyflie's uSD log. Its frames are the core's already."""

from pathlib import Path

import numpy as np

from rbpf.spec.packets import Kind
from rbpf.spec.toml_file import naming

from ..series import NANOSECONDS, Floats, Series
from . import noise
from .frames import STANDARD_GRAVITY, from_euler
from .recording import Recording, nearest
from .usd_file import MAGIC, Event, decode

FLOW_COUNT = 0.00205  # rad; the firmware's tenth of a pixel, of 35 across 0.717 rad
_FLOW_POLL = 0.01  # s
_FARTHEST_FLOOR = 5.0  # m; the firmware takes more as the sensor's way of saying it saw nothing
_PAIRED = NANOSECONDS // 20  # between a gyro sample and an accelerometer's, at most


def recognizes(start: bytes) -> bool:
    return start.startswith(MAGIC) and start[2:3] == b"\0"


class _Events:
    """Finds variables in whichever event the user's `config.txt` put them."""

    def __init__(self, events: list[Event]) -> None:
        self._events = events
        self.unused = {event.name for event in events}

    def find(self, variables: str, *names: str) -> tuple[Event, Floats] | None:
        """From the first of the events `names` that has them; `*` stands for the fullest."""
        wanted = variables.split()
        holders = sorted((e for e in self._events if e.has(wanted)), key=lambda e: -len(e.times))
        for name in names:
            for event in holders:
                if name in (event.name, "*"):
                    self.unused.discard(event.name)
                    return event, event.pick(wanted)
        return None


def read(path: Path, file: Path) -> Recording:
    with naming(path):
        decoded, troubles = decode(file.read_bytes())
    found = Recording(path, "Crazyflie uSD log", notes=[f"{path}: {t}" for t in troubles])
    found.set(noise.CRAZYFLIE)
    events = _Events(decoded)
    for reader in (_imu, _uwb, _heights, _flow):
        reader(found, events)
    found.motion_capture = _motion_capture(found, events)
    found.onboard = _onboard(found, events)
    found.ignored += events.unused
    return found


def _imu(found: Recording, events: _Events) -> None:
    gyro = events.find("gyro.x gyro.y gyro.z", "estGyroscope", "*")
    accel = events.find("acc.x acc.y acc.z", "estAcceleration", "*")
    if gyro and accel:
        times = gyro[0].times
        partner = nearest(accel[0].times, times)
        values = np.hstack([np.radians(gyro[1]), STANDARD_GRAVITY * accel[1][partner]])
        name = " and ".join(dict.fromkeys([gyro[0].name, accel[0].name]))
        found.add(Kind.IMU, name, times, values, np.abs(accel[0].times[partner] - times) < _PAIRED)


def _uwb(found: Recording, events: _Events) -> None:
    if ranges := events.find("id distance", "estDistance"):
        event, values = ranges
        values[:, 0] = found.anchor_indices(values[:, 0])
        found.add(Kind.RANGE, event.name, event.times, values, columns=("anchor", "range"))
    if differences := events.find("idA idB distanceDiff", "estTDOA"):
        event, values = differences
        for column in values.T[:2]:
            column[:] = found.anchor_indices(column)
        columns = ("anchor_a", "anchor_b", "difference")
        found.add(Kind.TDOA, event.name, event.times, values, columns=columns)


def _heights(found: Recording, events: _Events) -> None:
    in_metres = events.find("distance", "estTOF")
    if floor := in_metres or events.find("range.zrange", "estTOF", "*"):
        event, distance = floor[0], floor[1][:, 0] / (1 if in_metres else 1000)
        fresh = _fresh(event, "estTOF", distance)
        seen = (distance > 0) & (distance < _FARTHEST_FLOOR)
        found.add(Kind.RANGEFINDER, event.name, event.times[fresh], distance[fresh], seen[fresh])
    if barometer := events.find("baro.asl", "estBarometer", "*"):
        event, altitude = barometer[0], barometer[1][:, 0]
        fresh = _fresh(event, "estBarometer", altitude)
        found.add(Kind.BAROMETER, event.name, event.times[fresh], altitude[fresh])
        found.spare[Kind.BAROMETER] = "the firmware's Kalman filter does without it too"


def _fresh(event: Event, own: str, values: Floats) -> np.typing.NDArray[np.bool_]:
    """Any event but a sensor's `own` repeats its last reading until there is a new one."""
    return (np.diff(values, prepend=np.nan) != 0) | (event.name == own)


def _flow(found: Recording, events: _Events) -> None:
    if not (flow := events.find("motion.deltaY motion.deltaX", "estFlow", "*")):
        return
    event, counts = flow
    steps = np.diff(event.times) / NANOSECONDS
    poll = float(np.median(steps)) if event.name == "estFlow" and len(steps) else _FLOW_POLL
    found.add(Kind.FLOW, event.name, event.times, -FLOW_COUNT * counts / poll)


def _motion_capture(found: Recording, events: _Events) -> Series | None:
    place = "locSrv.x locSrv.y locSrv.z"
    if pose := events.find(f"{place} locSrv.qw locSrv.qx locSrv.qy locSrv.qz", "estPose"):
        return found.track(pose[0].name, pose[0].times, pose[1][:, :3], pose[1][:, 3:])
    for variables in (place, "lighthouse.x lighthouse.y lighthouse.z"):
        fixes = events.find(variables, "estPosition")
        if fixes and fixes[1].any():  # the variables of the source that is not in use stay zero
            return found.track(fixes[0].name, fixes[0].times, fixes[1], valid=fixes[1].any(axis=1))
    return None


def _onboard(found: Recording, events: _Events) -> Series | None:
    def state(names: str, group: str = "stateEstimate") -> str:
        return " ".join(f"{group}.{name}" for name in names.split())

    if not (estimate := events.find(state("x y z"), "*")):
        return None
    event, position = estimate
    velocity = events.find(state("vx vy vz"), event.name)
    attitude = None
    if quaternion := events.find(state("qw qx qy qz"), event.name):
        attitude = quaternion[1]
    elif angles := events.find(state("roll pitch yaw"), event.name) or events.find(
        state("roll pitch yaw", "stabilizer"), event.name
    ):
        attitude = from_euler(np.radians(angles[1]) * [1, -1, 1])  # its pitch is nose-up
    return found.track(
        event.name, event.times, position, attitude, velocity[1] if velocity else None
    )
