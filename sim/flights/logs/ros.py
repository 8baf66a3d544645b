"""A ROS bag. By REP 103, its units and frames are the core's already."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rbpf.spec.packets import Kind

from ..series import Floats, Series
from . import earth, noise
from .anchors import Anchor
from .bag_file import MAGICS, Bag
from .frames import pressure_altitude
from .recording import Recording
from .ros_messages import Content, may_tell
from .ros_topics import Topic, cast, collect

FORMAT = "ROS bag"
_TESLA = 1e6  # µT


def recognizes(start: bytes) -> bool:
    return start.startswith(MAGICS)


def read(path: Path, file: Path, asked: Sequence[str]) -> Recording:
    found = Recording(path, FORMAT)
    found.set(noise.ROS)
    bag = Bag(path, file, may_tell)
    parts = cast(found, collect(bag, found), asked)
    found.notes += [f"{path}: {trouble}" for trouble in bag.troubles]
    found.ignored += bag.topics - {topic.name for topic in parts.values()}
    _simple_sensors(found, parts)
    _placing(found, parts)
    _uwb(found, parts)
    if topic := parts.get("truth"):
        path_taken = _path(found, topic)
        if any(choice.strip().lower().startswith("truth") and "=" in choice for choice in asked):
            found.truth = path_taken
        else:
            found.motion_capture = path_taken
    if topic := parts.get("onboard"):
        found.onboard = _path(found, topic)
    if found.origin is None and parts.keys() & {"pose", "position", "attitude", "range"}:
        found.spare[Kind.MAGNETOMETER] = "the axes of poses and anchors need not point north"
    return found


def _simple_sensors(found: Recording, parts: dict[str, Topic]) -> None:
    if topic := parts.get("imu"):
        found.add(Kind.IMU, topic.name, topic.times, topic.rows)
    if topic := parts.get("magnetometer"):
        found.add(Kind.MAGNETOMETER, topic.name, topic.times, _TESLA * topic.rows)
    if topic := parts.get("barometer"):
        altitude = pressure_altitude(topic.rows)
        found.add(Kind.BAROMETER, topic.name, topic.times, altitude, topic.rows[:, 0] > 0)
    if topic := parts.get("rangefinder"):
        distance, least, most = topic.rows.T
        seen = (distance >= least) & ((distance < most) | (most == 0))
        found.add(Kind.RANGEFINDER, topic.name, topic.times, distance, seen)
    for kind in (Kind.VELOCITY, Kind.BODY_VELOCITY):
        if topic := parts.get(kind.name.lower()):
            sigmas = _spread(topic)[:, :3]
            earth.add_with_sigmas(found, kind, topic.name, topic.times, topic.rows[:, :3], sigmas)


def _spread(topic: Topic) -> Floats:
    """Sigmas from the covariance that ends each row, then the correlations if there are any."""
    covariance = topic.rows[:, -9:].reshape(-1, 3, 3)
    sigmas = np.nan_to_num(np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)))
    one, other = [1, 2, 0], [2, 0, 1]
    ratios = covariance[:, one, other] / (sigmas[:, one] * sigmas[:, other])
    correlations = np.where(np.abs(ratios) < 1, ratios, 0)
    return np.hstack([sigmas, correlations]) if correlations.any() else sigmas


def _placing(found: Recording, parts: dict[str, Topic]) -> None:
    sources = [parts[part] for part in ("position", "gps", "pose") if part in parts]
    for kind, topic in (
        (Kind.POSITION, next(iter(sources), None)),
        (Kind.POSITION2, parts.get("position2")),
    ):
        if topic is None:
            continue
        place = (found, kind, topic.name, topic.times, topic.rows[:, :3], _spread(topic))
        if topic.content is Content.FIX:
            earth.add_fixes(*place, topic.rows[:, 3] >= 0)
        else:
            earth.add_with_sigmas(*place)
    if topic := parts.get("attitude", parts.get("pose")):
        quaternions = topic.rows[:, 3:7]
        # A sender that knows no attitude leaves it zero, or at the identity throughout.
        if quaternions[:, 1:].any():
            unit = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.1
            found.add(Kind.ATTITUDE, topic.name, topic.times, quaternions, unit)


def _path(found: Recording, topic: Topic) -> Series | None:
    attitude = topic.rows[:, 3:7] if topic.rows[:, 4:7].any() else None
    return found.track(topic.name, topic.times, topic.rows[:, :3], attitude)


def _uwb(found: Recording, parts: dict[str, Topic]) -> None:
    if not (ranges := parts.get("range")):
        return
    valid = ranges.rows[:, 1] > 0
    found.add(Kind.RANGE, ranges.name, ranges.times, ranges.rows[:, :2], valid, ("anchor", "range"))
    listed = parts.get("anchors", ranges).rows
    listed = listed[np.isfinite(listed[:, -3:]).all(axis=1)]
    if listed[:, -3:].any():
        for index in np.unique(listed[:, 0]):
            place = np.median(listed[listed[:, 0] == index, -3:], axis=0)
            found.anchors[found.anchor_names[int(index)]] = Anchor(*place.tolist())
