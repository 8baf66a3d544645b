"""A short hover in which everything that can happen to the filter does."""

import random
from collections.abc import Iterator
from typing import NamedTuple

from rbpf.spec import tuning
from rbpf.spec.config import Config
from rbpf.spec.formats import TIME
from rbpf.spec.packets import SAMPLE_FIELDS, SAMPLE_WORDS, Kind, Sample
from rbpf.spec.settings import SETTINGS, Settings, binary32

_PLACE = (3.0, -2.0, 1.0)
_ANCHORS = ((0.0, 0.0, 0.0), (8.0, 0.0, 3.0), (0.0, -8.0, 3.0), (8.0, -8.0, 0.0))
_UNKNOWN_KIND, _UNKNOWN_ADDRESS = 0xEE, 0xFF


class Write(NamedTuple):
    address: int
    value: int


Events = Iterator[Sample | Write]


class Story:
    """The clock wraps during the first tenth of a second."""

    def __init__(self, config: Config, rng: random.Random) -> None:
        self._config, self._rng = config, rng
        self._kinds = [Kind[name.upper()] for name in config.sensors]
        self._time = TIME.most - 60_000

    def _sample(self, kind: Kind, values: tuple[float, ...], noise: float, after: int) -> Sample:
        self._time += after
        steps = (number.step for number in SAMPLE_FIELDS[kind].values())
        words = [round(self._rng.gauss(x, noise) / s) for x, s in zip(values, steps, strict=True)]
        return Sample(kind, self._time & TIME.most, (*words, *[0] * (SAMPLE_WORDS - len(words))))

    def imu(self, after: int) -> Sample:
        return self._sample(Kind.IMU, (0.01, -0.02, 0.03, 0.1, -0.1, 9.81), 0.02, after)

    def measurement(self, kind: Kind, after: int = 0, wrong: float = 0.0) -> Sample:
        """`wrong` is in tens of metres, or in half turns."""
        place = (_PLACE[0] + 10 * wrong, *_PLACE[1:])
        if kind is Kind.POSITION:
            return self._sample(kind, place, 0.01, after)
        if kind is Kind.ATTITUDE:
            return self._sample(
                kind, (wrong - 1, 0, 0, wrong) if wrong <= 1 else (0,) * 4, 0.005, after
            )
        anchor = self._rng.choice(_ANCHORS)
        distance = sum((a - b) ** 2 for a, b in zip(anchor, place, strict=True)) ** 0.5
        return self._sample(kind, (*anchor, distance), 0.01, after)

    def _write(self, key: str, value: float) -> Write:
        return Write(SETTINGS[key].address, binary32(value))

    def opening(self) -> Events:
        """A start with no heading, a step, a gap, and each sensor accepted. One is refused."""
        yield Write(_UNKNOWN_ADDRESS, 0x7FC0_0000)
        yield from (self._write(key, 0) for key in ("start.knows_attitude", "start.position.z"))
        for key, value in zip("xy", _PLACE, strict=False):
            yield self._write(f"start.position.{key}", value)
        yield self._write("start.knows_position", 1)
        yield self._write("start.position_sigma", 1.5)
        if self._config.imu_buffer:  # short enough for the filter to see the whole opening
            for count, sensor in enumerate(self._config.sensors):
                yield self._write(f"{sensor}.delay", 0 if count else 0.001)
        yield Sample(_UNKNOWN_KIND, 0, (0,) * SAMPLE_WORDS)
        yield self.imu(0)
        yield from (self.measurement(kind) for kind in self._kinds if kind is not Kind.ATTITUDE)
        yield from (self.imu(tuning.MAX_STEP) for _ in range(4))
        yield self._write("filter.sigma_period", 0.03)
        yield self.imu(125)
        yield self.imu(tuning.MAX_STEP + 9_000)
        for kind, after in zip(self._kinds, (700, -300, 0), strict=False):
            yield self.measurement(kind, after)
        yield self.measurement(self._kinds[-1], wrong=1)
        yield self.imu(2_000)

    def whole(self) -> Events:
        """The opening, then each sensor wrong until the filter gives way, and gives up."""
        yield from self.opening()
        yield from (Write(*pair) for pair in Settings().writes())
        for kind in self._kinds:
            for wrong in (0, 2) if kind is Kind.ATTITUDE else (0,):
                yield self.measurement(kind, 1_000, wrong)
            for wrong in (1,) if kind is Kind.ATTITUDE else (3, -3, 6, -6):
                for _ in range(4):
                    yield self.imu(63_000)
                    yield self.measurement(kind, wrong=wrong)
                extra = tuning.LOCATING_RANGES if kind is Kind.RANGE else 0
                yield from (self.measurement(kind, wrong=wrong) for _ in range(extra))
            yield self.measurement(kind, tuning.MAX_GAP)
            yield self.imu(1_000)
            yield from self._start_again(kind)

    def _start_again(self, last: Kind) -> Events:
        yield self._write("start.knows_position", self._kinds == [Kind.ATTITUDE])
        for kind in self._kinds:
            count = tuning.LOCATING_RANGES if kind is Kind.RANGE else 1
            yield from (self.measurement(kind) for _ in range(count))
        yield self.measurement(last, wrong=2 * (last is Kind.ATTITUDE))
        yield from (self.imu(tuning.MAX_STEP) for _ in range(5))
