"""Every phase, recovery included, through the compiled core."""

import random
from dataclasses import replace

import pytest
from configs import EVERYTHING, FOLDED, THESIS_OUTDOORS

from rbpf.reference.golden.filter import GoldenFilter
from rbpf.sim.benches.story import SETTINGS_OF_STORY, Story, Write
from rbpf.sim.engines.engine import in_si
from rbpf.sim.engines.rtl import RtlEngine
from rbpf.spec.config import Config
from rbpf.spec.phases import Phase, phases_of
from rbpf.spec.settings import Settings

PLACED = {"start.knows_position": 1, "start.position_sigma": 3, "start.position.x": 3}
CLASSIC = Config(
    model="classic",
    particles=12,
    lanes=2,
    fold=5,
    covariance_units=2,
    sensors=(*THESIS_OUTDOORS, "attitude", "range"),
)


@pytest.mark.parametrize(
    "config",
    [EVERYTHING, pytest.param(CLASSIC, marks=pytest.mark.long)],
    ids=["everything", "classic"],
)
def test_every_phase_gives_the_golden_models_bits(config):
    settings = {key: value for key, value in SETTINGS_OF_STORY.items() if config.has_setting(key)}
    config = replace(config, settings=Settings(PLACED | settings))
    events = Story(config, random.Random(1)).whole()
    samples = [event for event in events if not isinstance(event, Write)]
    golden = GoldenFilter(config)
    steps = [step for sample in samples for step in golden.phases(sample)]
    assert {Phase.BOOT, *(phase for phase, _ in steps)} == set(phases_of(config))
    expected = [in_si(estimate) for _, estimate in steps if estimate]
    assert list(RtlEngine().run(config, samples)) == expected


@pytest.mark.parametrize("config", [FOLDED, EVERYTHING], ids=["folded", "everything"])
def test_the_opening_resamples_and_refuses(config):
    golden, phases = GoldenFilter(config), set()
    for event in Story(config, random.Random(config.seed)).opening():
        if isinstance(event, Write):
            golden.write(*event)
        else:
            phases |= {phase for phase, _ in golden.phases(event)}
    assert {Phase.RESAMPLE, Phase.REFUSE} <= phases
