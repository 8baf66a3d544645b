"""What a core is given for a flight: its settings, then every sample in order of time."""

import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rbpf.spec.config import Config
from rbpf.spec.formats import TIME
from rbpf.spec.packets import SAMPLE_FIELDS, SAMPLE_WORDS, Kind, Sample
from rbpf.spec.settings import SETTINGS

from .flight import TICK, Flight
from .series import Integers, Series

ORDER = (Kind.IMU, Kind.ATTITUDE, Kind.POSITION, Kind.RANGE)
"""The order of samples that share a time."""

_PLACING = (Kind.POSITION, Kind.RANGE)  # the core waits for one of these before it starts
_SAMPLES_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Feed:
    """`config` has the flight's settings laid over its own. `notes` counts what was left out."""

    config: Config
    sensors: Mapping[Kind, Series]
    notes: tuple[str, ...]

    @property
    def imu(self) -> Series:
        return self.sensors[Kind.IMU]

    def ticks(self, times: Integers) -> Integers:
        """Times on the core's clock, which reads zero at the first IMU sample, before it wraps."""
        return (times - self.imu.times[0] + TICK // 2) // TICK

    def samples(self) -> Iterator[Sample]:
        streams = [self._stream(kind) for kind in sorted(self.sensors, key=ORDER.index)]
        # The merge is stable, so equal times keep the order of the streams.
        return (sample for _, sample in heapq.merge(*streams, key=lambda pair: pair[0]))

    def _stream(self, kind: Kind) -> Iterator[tuple[int, Sample]]:
        series, fields = self.sensors[kind], SAMPLE_FIELDS[kind]
        columns = [series.columns.index(name) for name in fields]
        steps = np.array([number.step for number in fields.values()])
        unused = (0,) * (SAMPLE_WORDS - len(fields))
        for start in range(0, len(series), _SAMPLES_AT_ONCE):
            part = slice(start, start + _SAMPLES_AT_ONCE)
            words = np.rint(series.values[part, columns] / steps).astype(np.int64).tolist()
            for tick, data in zip(self.ticks(series.times[part]).tolist(), words, strict=True):
                yield tick, Sample(kind, tick & TIME.most, (*data, *unused))


def feed_for(flight: Flight, config: Config) -> Feed:
    notes = list(flight.notes)
    imu = flight.imu
    repeats = np.diff(imu.times, prepend=imu.times[0] - 1) == 0
    notes += imu.tally(repeats, "has the time of the sample before, so it is a step of zero")
    sensors = {Kind.IMU: imu}
    for kind, series in flight.sensors.items():
        if kind is Kind.IMU or not len(series):
            continue
        name = kind.name.lower()
        if name not in config.sensors:
            notes.append(
                f"{series.source}: left out {len(series)} samples, "
                f"as '{name}' is not among the config's sensors"
            )
            continue
        outside = (series.times < imu.times[0]) | (series.times > imu.times[-1])
        notes += series.tally(outside, "left out a sample from before or after the IMU's")
        if not outside.all():
            sensors[kind] = series.where(~outside)

    settings = config.settings.updated(flight.settings)
    for key, value in config.settings.items():
        if value not in (SETTINGS[key].default, settings[key]):
            notes.append(f"{key}: the flight's {settings[key]:g} replaces the config's {value:g}")
    if not any(kind in sensors for kind in _PLACING):
        notes.append("no positions or ranges: position is dead reckoned from the start, and drifts")
        settings = settings.updated({"start": {"knows_position": 1}})
    return Feed(replace(config, settings=settings), sensors, tuple(notes))
