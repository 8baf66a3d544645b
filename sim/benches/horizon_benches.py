"""Testbenches of the shell for late measurements, with a stand-in for the filter."""

import math
import random
from collections.abc import Iterator

from rbpf.reference.golden.block_cycles import Ports, offer
from rbpf.reference.horizon.cycles import BufferCycles, HorizonCycles
from rbpf.rtl.horizon.timing import task_cycles
from rbpf.spec.config import Config
from rbpf.spec.formats import ATTITUDE, TIME, WORD_BITS, Format
from rbpf.spec.horizon import SIGMA_FIELDS, delay_keys
from rbpf.spec.packets import ESTIMATE_FIELDS, PREFIX, SAMPLE_WORDS, Kind, Sample
from rbpf.spec.setting_table import SETTINGS
from rbpf.spec.settings import binary32
from rbpf.spec.tuning import MAX_GAP, MAX_STEP

from . import stimulus
from .driver import Cycle, Cycles, Driver

_PERIOD = 5_000  # µs
_INTERVALS = (0, 0, 1, -1, -_PERIOD, *[_PERIOD // 2] * 6, 20 * _PERIOD)
_JUMPS = (MAX_GAP - 1, MAX_GAP, -MAX_GAP, -MAX_GAP - 1, 1 << 31)
_DELAYS = (0, 1, _PERIOD, 2 * _PERIOD, 6 * _PERIOD, 60 * _PERIOD)


def _packet(rng: random.Random, kind: int, time: int) -> Ports:
    data = stimulus.numbers(rng, Format(WORD_BITS), SAMPLE_WORDS).tolist()
    return Sample(kind, time & TIME.most, tuple(data))._asdict()


def buffer(block: object, config: Config, rng: random.Random) -> Cycles:
    """Samples of every kind at erratic times, then enough at once to fill it."""
    model = BufferCycles(config)
    driver = Driver(model, rng, ["sample"], ["released", "order"])
    kinds = [Kind[sensor.upper()] for sensor in config.sensors]
    time = TIME.most - 20 * _PERIOD

    def send(kind: int, stamp: int) -> Cycles:
        for cycle in driver.send(sample=_packet(rng, kind, stamp)):
            yield cycle
            driver.inputs["tuned"] = rng.random() < 0.7

    def tune(delays: dict[str, int]) -> None:
        driver.inputs |= {"delays": delays | {"horizon": max(delays.values())}, "tuned": 1}

    for count in range(300):
        if count % 50 == 0:
            tune({sensor: rng.choice(_DELAYS) for sensor in config.sensors})
        time += rng.choice(_INTERVALS)
        jump = rng.choice(_JUMPS) if rng.random() < 0.04 else 0
        kind = rng.choice([Kind.IMU] * 3 + rng.choices(kinds, k=3) + [PREFIX, len(Kind)])
        yield from send(kind, time + jump)
    tune(dict.fromkeys(config.sensors, _DELAYS[-1]))
    for kind in [Kind.IMU] * (config.imu_buffer + 2) + [PREFIX, kinds[0], Kind.IMU]:
        yield from send(kind, time := time + 1)
    driver.inputs["tuned"] = 1
    yield from driver.until(lambda: model.outputs["sample"]["ready"])


class _StandIn:
    """Dawdles as a filter might, and answers each IMU sample with a random estimate."""

    def __init__(self, rng: random.Random) -> None:
        self._rng, self._busy, self._answers = rng, 0, 0
        self._estimate: Ports | None = None

    @property
    def idle(self) -> bool:
        return not self._busy and self._estimate is None

    def step(self, inputs: Ports) -> Ports:
        taking = {"ready": self.idle}
        estimate = offer(None if self._busy else self._estimate)
        self._busy = max(self._busy - 1, 0)
        if estimate["valid"] and inputs["estimate"]["ready"]:
            self._estimate = None
        if taking["ready"] and inputs["sample"]["valid"]:
            self._busy = self._rng.choice((0, 3, 20, 20, 600))
            if inputs["sample"]["payload"]["kind"] == Kind.IMU:
                self._estimate = self._answer()
        return {"sample": taking, "setting": taking, "estimate": estimate}

    def _answer(self) -> Ports:
        rng, self._answers = self._rng, self._answers + 1
        fields = {name: rng.randint(n.least, n.most) for name, n in ESTIMATE_FIELDS.items()}
        fields |= {name: abs(fields[name]) >> rng.randrange(1, 16) for name in SIGMA_FIELDS}
        fields |= {name: fields[name] >> rng.randrange(16) for name in ("x", "y", "z", "vx", "vy")}
        q = [rng.gauss(0, 1) for _ in range(4)]
        for axis, part in zip("wxyz", q, strict=True):
            fields[f"q{axis}"] = round(part / math.hypot(*q) / ATTITUDE.step)
        return fields | {"started": self._answers != 1}


def _events(config: Config, rng: random.Random) -> Iterator[Ports]:
    """No delay, one of three samples through jitter, a gap and a wrap, then a jump of the clock."""
    first, *others = delay_keys(config).values()
    time = 2 * MAX_GAP  # long after zero, which must not count as a gap

    def write(key: str, value: float) -> Ports:
        return {"setting": {"address": SETTINGS[key].address, "value": binary32(value)}}

    def after(interval: int, kind: int = Kind.IMU) -> Ports:
        nonlocal time
        time += interval
        return {"sample": _packet(rng, kind, time)}

    yield from (write(key, 0) for key in (first, *others) if config.settings[key])
    yield after(0)
    time = TIME.most - 6 * _PERIOD
    yield from (after(0), after(_PERIOD))
    yield write(others[-1] if others else first, -1.0)
    yield write(first, 0.0151) | after(_PERIOD)
    for interval in (_PERIOD, _PERIOD, _PERIOD + 200, 900, -300, 2 * _PERIOD, MAX_STEP + 1):
        yield after(interval)
        if rng.random() < 0.5:
            yield from (after(0, PREFIX), after(0, Kind[rng.choice(config.sensors).upper()]))
    for sensor, key in delay_keys(config).items():  # a sensor's own delay shows only in its samples
        yield write(key, rng.uniform(0.001, 0.0151))
        yield from (after(0, Kind[sensor.upper()]), after(_PERIOD))
    yield write("filter.gravity", 3.71) | after(MAX_STEP)
    yield from (write("imu.accel_noise", 2.0), write("imu.gyro_noise", 0.5))
    yield write(first, math.inf) | after(_PERIOD)
    yield from (after(285_000), after(_PERIOD), after(_PERIOD * 2), after(-2 * MAX_GAP), after(1))


def shell(block: object, config: Config, rng: random.Random) -> Cycles:
    model = HorizonCycles(config, task_cycles(config), _StandIn(rng))
    driver = Driver(model, rng, ["sample", "setting"], ["estimate"])

    def outside() -> Cycles:
        for event in _events(config, rng):
            yield from driver.send(**event)
        yield from driver.until(lambda: model.idle)

    for inputs, expected in outside():
        yield Cycle(inputs | {"filter": model.from_filter}, expected | {"filter": model.to_filter})
