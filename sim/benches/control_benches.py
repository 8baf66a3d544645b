"""Testbenches of the covariance unit, the sequencer and the whole core."""

import random
from dataclasses import asdict

from rbpf.reference.golden.block_cycles import CovarianceCycles, Ports
from rbpf.reference.golden.core_cycles import CoreCycles, SequencerCycles
from rbpf.reference.golden.filter import GoldenFilter
from rbpf.reference.golden.motion import bound
from rbpf.reference.horizon.cycles import FilterCycles, HorizonCycles
from rbpf.rtl.horizon.timing import task_cycles
from rbpf.rtl.timing import filter_cycle_counts, phase_cycles, routine_cycles
from rbpf.spec import tuning
from rbpf.spec.config import Config
from rbpf.spec.formats import TIME, WORD_BITS, Format
from rbpf.spec.packets import SAMPLE_WORDS, Kind, Sample
from rbpf.spec.phases import VERDICTS, Phase

from . import stimulus
from .driver import Cycles, Driver
from .story import Story, Write

_JUDGED = ("accepted", "give_way", "lost")
_DECIDES = {
    Phase.LEVEL: ("ready", "oriented"),
    Phase.NOTE_ATTITUDE: ("usable",),
    Phase.AIM_ATTITUDE: ("usable",),
    Phase.PREDICT: ("sigmas_due",),
    Phase.JUDGE_POSITION: _JUDGED,
    Phase.JUDGE_ATTITUDE: _JUDGED,
    Phase.JUDGE_RANGE: _JUDGED,
    Phase.CONCLUDE: ("depleted",),
    Phase.PIN: ("relocating",),
    Phase.RELOCATE: ("relocating",),
}
_INTERVALS = (0, 1, -1, 5_000, 5_000, tuning.MAX_STEP, tuning.MAX_STEP + 1, 3 * tuning.MAX_STEP)
_JUMPS = (tuning.MAX_GAP, -tuning.MAX_GAP - 1, 1 << 31)


def _results(model: GoldenFilter) -> Ports:
    names = ("coefficients", "summary", "verdicts")
    return {name: dict(getattr(model.routines, name)) for name in names}


def covariance(block: object, config: Config, rng: random.Random) -> Cycles:
    golden, model = GoldenFilter(config), CovarianceCycles(routine_cycles(config))
    driver = Driver(model, rng, ["phase", "setting"], [])
    model.results = _results(golden)
    yield from driver.send(phase=Phase.BOOT)
    for event in Story(config, rng).opening():
        yield from driver.until(lambda: model.idle)
        if isinstance(event, Write):
            golden.write(*event)
            yield from driver.send(setting=event._asdict())
            continue
        before = asdict(golden.routines.inputs)
        for phase, _ in golden.phases(event):
            after = asdict(golden.routines.inputs)
            given = after | {name: before[name] for name in ("leader", "means", "total")}
            bounds = [bound(given["reading"][:3]), bound(given["reading"][3:])]
            driver.inputs["inputs"], model.results = given | {"bounds": bounds}, _results(golden)
            yield from driver.send(phase=phase)
            yield from driver.until(lambda: model.idle)
            before = after
    yield from driver.wait(1)


def sequencer(block: object, config: Config, rng: random.Random) -> Cycles:
    """Random samples, and random verdicts, so that it takes every path."""
    model = SequencerCycles(config)
    driver = Driver(model, rng, ["sample"], ["phase"])
    driver.inputs |= {"done": 0, "verdicts": dict.fromkeys(VERDICTS, False)}
    time = rng.getrandbits(TIME.width)
    for _ in range(200):
        time += rng.choice(_INTERVALS)
        jump = rng.choice(_JUMPS) if rng.random() < 0.05 else 0
        data = stimulus.numbers(rng, Format(WORD_BITS), SAMPLE_WORDS).tolist()
        sample = Sample(rng.choice([Kind.IMU, *Kind, len(Kind)]), time + jump & TIME.most, data)
        for cycle in driver.send(sample=sample._asdict()):
            yield cycle
            driver.inputs["done"] = model.running is not None and rng.random() < 0.7
            if driver.inputs["done"] and model.running in _DECIDES:
                decided = {name: rng.random() < 0.6 for name in _DECIDES[model.running]}
                driver.inputs["verdicts"] = driver.inputs["verdicts"] | decided


def core(block: object, config: Config, rng: random.Random) -> Cycles:
    sheet: Ports = {**filter_cycle_counts(config), "phase_cycles": phase_cycles(config)}
    model: FilterCycles = CoreCycles(config, sheet)
    if config.imu_buffer:
        model = HorizonCycles(config, task_cycles(config), model)
    driver = Driver(model, rng, ["sample", "setting"], ["estimate"])
    together: Ports = {}
    for event in Story(config, rng).opening():
        if isinstance(event, Write):
            if together:
                yield from driver.send(**together)
            together = {"setting": event._asdict()}
            continue
        yield from driver.send(sample=event._asdict(), **together)
        if together and event.kind == Kind.IMU:  # long enough for the next step to catch up
            driver.blocked_for = 5 * sheet["imu_step_cycles"] // 2
        together = {}
    yield from driver.until(lambda: model.idle)
