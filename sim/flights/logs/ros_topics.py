"""Collects a bag's topics, and decides which plays each part."""

import re
from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbpf.spec.errors import RbpfError, suggest

from ..series import NANOSECONDS, Floats, Integers
from .bag_file import Bag
from .recording import Recording
from .ros_messages import Content, rows_of, stamp_of

_CAPTURE = "vicon|vive|optitrack|mocap|vrpn|qualisys|leica|truth|(^|[/_])gt($|[/_])"
_ONBOARD = "local_position|global_position/(global|local)|filtered|estimat|ekf"
_COMMANDS = "cmd|command|setpoint|goal|target|desired|initialpose|clicked|home"
PARTS: dict[str, tuple[tuple[Content, ...], str | None]] = {
    "imu": ((Content.IMU,), ""),
    "truth": ((Content.POSE,), _CAPTURE),
    "onboard": ((Content.POSE,), _ONBOARD),
    "gps": ((Content.FIX,), f"^(?!.*({_ONBOARD}))"),
    "range": ((Content.RANGES,), ""),
    "anchors": ((Content.ANCHORS,), ""),
    "pose": ((Content.POSE,), f"^(?!.*({_CAPTURE}|{_ONBOARD}))"),
    "position": ((Content.POSE, Content.FIX), None),
    "position2": ((Content.POSE, Content.FIX), None),
    "attitude": ((Content.POSE,), None),
    "velocity": ((Content.TWIST,), "gps|gnss|fix|ublox|^/?vel$"),
    "body_velocity": ((Content.TWIST,), None),
    "magnetometer": ((Content.FIELD,), ""),
    "barometer": ((Content.PRESSURE,), "^(?!.*diff)"),
    "rangefinder": (
        (Content.DISTANCE,),
        "down|bottom|ground|height|alt|rangefinder|distance_sensor",
    ),
}
"""What a part's topic holds, and the names that get it unasked: any if empty, none if None."""

_OTHER_CLOCK = 5 * NANOSECONDS


@dataclass(frozen=True, eq=False)
class Topic:
    name: str
    content: Content
    times: Integers
    received: Integers
    rows: Floats


def collect(bag: Bag, found: Recording) -> list[Topic]:
    """The fullest first. Anchors' ids become indices of `found.anchor_names`."""
    tables: dict[tuple[str, Content], tuple[array[int], array[float]]]
    tables = defaultdict(lambda: (array("q"), array("d")))
    for name, received, message in bag.messages():
        for content, row in rows_of(message):
            if content in (Content.RANGES, Content.ANCHORS):
                row[0] = found.anchor_index(row[0])
            times, values = tables[name, content]
            times.extend((stamp_of(message) or received % 2**63, received % 2**63))
            values.extend(row)
    topics = []
    for (name, content), (times, values) in tables.items():
        stamps, arrivals = np.reshape(times, (-1, 2)).T
        topics.append(Topic(name, content, stamps, arrivals, np.reshape(values, (len(stamps), -1))))
    return sorted(topics, key=lambda topic: (-len(topic.times), topic.name))


def cast(found: Recording, topics: list[Topic], asked: Sequence[str]) -> dict[str, Topic]:
    """`asked` has the user's choices, as `TOPIC` or `PART=TOPIC`."""
    parts = dict(_asked_for(found, topics, choice) for choice in asked)
    for part, (contents, names) in PARTS.items():
        if part in parts or names is None or (part in ("gps", "pose") and "position" in parts):
            continue
        free = [t for t in topics if t.content in contents and t not in parts.values()]
        fitting = [t for t in free if _matches(names, t) and not _matches(_COMMANDS, t)]
        if fitting and not (part == "pose" and parts.keys() & {"gps", "range"}):
            parts[part] = fitting[0]
    for topic in topics:
        if topic not in parts.values() and not _matches(_COMMANDS, topic):
            uses = "|".join(_parts_for(topic))
            found.remarks.append(f"{topic.name} could serve too: `--topic {uses}={topic.name}`")
    return {part: _on_clock(found, topic, parts.get("imu", topic)) for part, topic in parts.items()}


def _matches(pattern: str, topic: Topic) -> bool:
    return re.search(pattern, topic.name.lower()) is not None


def _parts_for(topic: Topic) -> list[str]:
    return [part for part, (contents, _) in PARTS.items() if topic.content in contents]


def _asked_for(found: Recording, topics: list[Topic], choice: str) -> tuple[str, Topic]:
    part, _, name = (text.strip() for text in choice.rpartition("="))
    part = part.lower().replace("-", "_")
    if part and part not in PARTS:
        raise RbpfError(f"topic '{choice}': unknown part '{part}'; {suggest(part, PARTS)}")
    named = [topic for topic in topics if topic.name.lstrip("/") == name.lstrip("/")]
    if not named:
        known = ", ".join(sorted({topic.name for topic in topics})) or "none"
        raise RbpfError(f"{found.path}: has no topic {name} that rbpf reads; those are {known}")
    for topic in named:
        possible = _parts_for(topic)
        if part in possible:
            return part, topic
        if not part:
            by_name = (p for p in possible if (names := PARTS[p][1]) and _matches(names, topic))
            return next(by_name, possible[0]), topic
    raise RbpfError(f"{found.path}: {name} cannot be {part}, only {', '.join(possible)}")


def _on_clock(found: Recording, topic: Topic, imu: Topic) -> Topic:
    """A device that stamps by a clock of its own is placed by when its messages arrived."""
    lag, imus = (int(np.median(each.received - each.times)) for each in (topic, imu))
    if abs(lag - imus) < _OTHER_CLOCK or topic.content is Content.ANCHORS:
        return topic
    found.remarks.append(f"{topic.name} has another clock than the IMU, so its arrival times count")
    return replace(topic, times=topic.received - imus)
