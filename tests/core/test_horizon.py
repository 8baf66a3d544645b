"""The shell for late measurements: its RTL, the order that it keeps, and its predictions."""

import random
from dataclasses import replace

import numpy as np
import pytest
from configs import SHELLED

from rbpf.reference.baselines.mekf import ErrorStateEkf
from rbpf.reference.golden.core_cycles import CoreCycles
from rbpf.reference.golden.filter import GoldenFilter
from rbpf.reference.horizon.cycles import HorizonCycles
from rbpf.reference.horizon.float_predictor import FloatPredictor
from rbpf.reference.horizon.golden_predictor import GoldenPredictor
from rbpf.reference.horizon.shell import Shell, float_core, golden_core
from rbpf.rtl.horizon.timing import task_cycles
from rbpf.rtl.timing import cycle_counts, filter_cycle_counts, phase_cycles
from rbpf.sim.benches import run
from rbpf.sim.benches.blocks import blocks_of
from rbpf.sim.benches.story import Story, Write
from rbpf.spec import formats, tuning
from rbpf.spec.config import Config
from rbpf.spec.horizon import SIGMA_FIELDS
from rbpf.spec.packets import ESTIMATE_FIELDS, POSE_FIELDS, PREFIX, Kind, Sample, packets
from rbpf.spec.settings import Settings

PLAIN = Config(particles=8, calibrated=True)
WRAP = formats.TIME.most + 1


def delayed(imu_buffer=128, **delays):
    tables = {sensor: {"delay": delay} for sensor, delay in delays.items()}
    tables |= {"start": {"position": [0, 0, 0], "attitude": [1, 0, 0, 0]}}
    tables |= {"filter": {"sigma_period": 0}}
    return replace(PLAIN, imu_buffer=imu_buffer, settings=Settings().updated(tables))


@pytest.mark.parametrize("block", ["HorizonBuffer", "Horizon"])
def test_the_rtl_matches_the_golden_model(tmp_path, block):
    assert block in set(blocks_of(SHELLED)) - set(blocks_of(PLAIN))
    (result,) = run.verify(SHELLED, tmp_path, [block], waves=False)
    assert result.mismatch is None
    assert result.cycles > 1000


def test_with_no_delay_a_buffer_changes_no_bit():
    plain, buffered = GoldenFilter(PLAIN), golden_core(replace(PLAIN, imu_buffer=8))
    estimates = 0
    for event in Story(PLAIN, random.Random(1)).whole():
        if isinstance(event, Write):
            plain.write(*event)
            buffered.write(*event)
        else:
            expected = plain.push(event)
            assert buffered.push(event) == expected
            estimates += expected is not None
    assert estimates > 50


class Recorder(list):
    def push(self, sample):
        self.append(sample)
        return [0] * len(ESTIMATE_FIELDS) if sample.kind == Kind.IMU else None


def test_the_filter_gets_every_sample_at_its_true_time_and_with_its_prefix():
    rng, lags = random.Random(1), {Kind.IMU: 0, Kind.POSITION: 300_000, Kind.RANGE: 41_000}
    config, seen = delayed(position=0.3, range=0.041), Recorder()
    shell = Shell(config, seen, GoldenPredictor(config))
    start = time = WRAP - 1_000_000
    shell.push(Sample(Kind.IMU, start, (0,) * 6))
    time, expected = time + 300_000, []
    for serial in range(1, 600):
        time += rng.choice([0, 1, 2_500, 5_000, 6_000] * 4 + [70_000])
        kind = rng.choice([Kind.IMU, *lags, Kind.ATTITUDE])
        words = [serial] * (rng.choice([3, 9]) if kind is Kind.POSITION else 4)
        true = time - lags.get(kind, 0)
        expected.append((true, packets(kind, true % WRAP, words)))
        answers = [shell.push(packet) for packet in packets(kind, time % WRAP, words)]
        stamps = [dict(zip(ESTIMATE_FIELDS, x, strict=True))["time"] for x in answers if x]
        assert stamps == [time % WRAP] * (kind is Kind.IMU)
    shell.push(Sample(Kind.IMU, (time + 300_000) % WRAP, (0,) * 6))
    in_order = sorted(expected, key=lambda pair: pair[0])
    assert seen[1:] == [packet for _, both in in_order for packet in both]
    assert time > WRAP and any(packet.kind == PREFIX for packet in seen)


def tumbling(count):
    """Brisk IMU samples with jitter, lost samples and one gap, over a wrap of the clock."""
    rng, t = random.Random(2), 0.0
    for n in range(count):
        t += 0.04 if n == count // 2 else rng.choice([0.004, 0.005, 0.005, 0.006, 0.01])
        rate = np.sin(np.array([2, 3, 5]) * t) * 2 / formats.RATE.step
        force = (np.cos(np.array([7, 4, 3]) * t) * 5 + [0, 0, 9.81]) / formats.FORCE.step
        words = tuple(round(word) for word in (*rate, *force))
        yield Sample(Kind.IMU, round(t * formats.SECOND - 500_000) % WRAP, words)


def columns(model, samples, in_si):
    rows = np.array([estimate for estimate in map(model.push, samples) if estimate], float)
    steps = [1 if in_si else number.step for number in ESTIMATE_FIELDS.values()]
    return dict(zip(ESTIMATE_FIELDS, (rows * steps).T, strict=True))


def test_with_no_measurements_the_prediction_is_what_an_undelayed_filter_gives():
    config = delayed(position=0.2)
    late, prompt = (
        columns(model, tumbling(300), in_si=True)
        for model in (
            Shell(config, ErrorStateEkf(config), FloatPredictor(config)),
            ErrorStateEkf(config),
        )
    )
    for name in ("time", "gap"):
        assert (late[name] == prompt[name]).all()
    assert late["gap"].sum() == 1
    for name in POSE_FIELDS:
        assert np.ptp(prompt[name]) > 0.05
        assert late[name] == pytest.approx(prompt[name], abs=2e-3), name
    for name in SIGMA_FIELDS:
        assert late[name][-100:] == pytest.approx(prompt[name][-100:], rel=0.3), name


def test_golden_keeps_near_float_and_neither_starts_until_the_buffer_has_filled():
    config = delayed(position=0.2)
    golden = columns(golden_core(config), tumbling(100), in_si=False)
    exact = columns(float_core(config), tumbling(100), in_si=True)
    filled = [False, *((exact["time"][1:] - exact["time"][1]) % WRAP >= 200_000)]
    assert golden["started"].tolist() == exact["started"].tolist() == filled
    assert sum(filled) > 50
    for name in POSE_FIELDS | SIGMA_FIELDS:
        assert golden[name] == pytest.approx(exact[name], rel=1e-3, abs=2e-4), name


def test_rounding_and_old_biases_do_not_build_up():
    """After a long run it holds, to the bit, what a predictor that began later holds."""
    config, samples, window = delayed(position=0.2), list(tumbling(400)), 20

    def after(first):
        predictor = GoldenPredictor(config)
        for n in range(first, len(samples)):
            fields = {"qw": 1 << 30, "started": 1, "bgx": 1 << 28 if n < 200 else 0}
            predictor.adopt((dict.fromkeys(ESTIMATE_FIELDS, 0) | fields).values())
            predictor.append(samples[n])
            if n >= first + window:
                predictor.retire(samples[n - window])
        return predictor.present()

    assert after(0) == after(15 * window)


def test_a_jump_of_the_clock_restarts_the_filter_at_once():
    model, samples = golden_core(delayed(position=0.05)), list(tumbling(60))
    back = [s._replace(time=(s.time - 2 * tuning.MAX_GAP) % WRAP) for s in samples[30:]]
    out = columns(model, samples[:30] + back, in_si=False)
    assert out["time"].tolist() == [sample.time for sample in samples[:30] + back]
    assert out["started"][[29, 30, 59]].tolist() == [1, 0, 1]
    assert out["restarts"][[29, 30]].tolist() == [0, 1]


def test_the_data_sheet_has_the_cycles_of_an_imu_step():
    config = replace(delayed(position=0.01), particles=160)
    config = replace(config, settings=config.settings.updated({"filter": {"sigma_period": 1}}))
    sheet = filter_cycle_counts(config) | {"phase_cycles": phase_cycles(config)}
    model = HorizonCycles(config, task_cycles(config), CoreCycles(config, sheet))
    taken, given, cycle = [], [], 0
    while len(taken) < 8:
        sample = Sample(Kind.IMU, 5_000 * len(taken), (0, 0, 0, 0, 0, 1 << 26))
        offered = {"valid": 1, "payload": sample._asdict()}
        out = model.step({"sample": offered, "setting": {"valid": 0}, "estimate": {"ready": 1}})
        taken += [cycle] * out["sample"]["ready"]
        given += [cycle] * out["estimate"]["valid"]
        cycle += 1
    stated = cycle_counts(config)
    assert taken[-1] - taken[-2] == stated["imu_step_cycles"]
    assert given[-1] - taken[-2] == stated["estimate_latency_cycles"]
