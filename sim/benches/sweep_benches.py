"""Testbenches of the blocks that hold or sum a whole set of particles."""

import random

import numpy as np

from rbpf.reference.golden import estimator as golden
from rbpf.reference.golden.attitude import operand
from rbpf.reference.golden.block_cycles import EstimatorCycles, ResamplerCycles, StoreCycles
from rbpf.reference.golden.lane import blank
from rbpf.rtl.estimator import Estimator, dividing_cycles
from rbpf.rtl.store import copy_latency
from rbpf.spec.config import Config
from rbpf.spec.lane import Tally, lane_formats
from rbpf.spec.tables import COMB_BITS, COST

from . import stimulus
from .driver import Cycles, Driver
from .stimulus import items, numbers, rows


def resampler(block: object, config: Config, rng: random.Random) -> Cycles:
    model, kept, count = ResamplerCycles(config), lane_formats(config).weight, config.particles
    driver = Driver(model, rng, ["weights", "comb"], ["parents"])
    alone = np.eye(count, dtype=np.int64) * kept.most
    even = np.full(count, kept.most)
    spread = [numbers(rng, kept, count) for _ in range(max(2, 256 // count))]
    for n, weights in enumerate([even, even, alone[0], alone[-1], even * 0, *spread]):
        for row in rows(weights, config.lanes):
            yield from driver.send(weights=row)
        yield from driver.wait(1)
        yield from driver.send(
            comb=(0, (1 << COMB_BITS) - 1)[n] if n < 2 else rng.getrandbits(COMB_BITS)
        )
        yield from driver.until(lambda: model.idle)


def store(block: object, config: Config, rng: random.Random) -> Cycles:
    model = StoreCycles(config, items(blank(config, 1))[0], copy_latency(config))
    driver = Driver(model, rng, ["write", "parents"], ["read"])
    driver.inputs["sweep"] = 0
    for copies in (0, 1, 2, 0):
        driver.inputs["sweep"] = 1
        yield driver.tick()
        driver.inputs["sweep"] = 0
        unwritten = rows(
            items(stimulus.particles(rng, lane_formats(config), config.particles)), config.lanes
        )
        out = 0  # rows that have been read, and not yet written back
        while unwritten:
            writes = out > 0 and rng.random() < 0.7
            driver.inputs["write"] = (
                {"valid": 1, "payload": unwritten.pop()} if writes else {"valid": 0}
            )
            cycle = driver.tick()
            out += (cycle.expected["read"]["valid"] and cycle.inputs["read"]["ready"]) - writes
            yield cycle
        driver.inputs["write"] = {"valid": 0}
        for _ in range(copies):
            for _ in range(config.particles):
                row, lane = divmod(rng.randrange(config.particles), config.lanes)
                yield from driver.send(parents={"row": row, "lane": lane})
            yield from driver.until(lambda: model.idle)


def estimator(block: Estimator, config: Config, rng: random.Random) -> Cycles:
    formats, lanes = lane_formats(config), config.lanes
    model = EstimatorCycles(block.latency, config.fold, {t: dividing_cycles(t) for t in Tally})
    driver = Driver(model, rng, ["rows", "finish"], ["means"])
    for sweep, tally in enumerate(rng.sample(3 * list(Tally), 3 * len(Tally))):
        count = config.particles if sweep < 2 else lanes * rng.randint(1, min(config.rows, 8))
        particles = stimulus.particles(rng, formats, count)
        weight = (
            numbers(rng, formats.weight, count) if sweep else np.full(count, formats.weight.most)
        )
        weight[rng.randrange(count)] = formats.weight.most
        leads = weight == formats.weight.most
        probe = numbers(rng, formats.mantissa, 3, count)
        accepted = np.array(rng.choices((0, 1), k=count))
        penalty = numbers(rng, COST, count)
        means = golden.means(formats, tally, particles, probe, accepted, penalty, weight)
        model.means = {"means": means, "total": int(weight.sum())}

        driver.inputs["tally"] = tally
        yield from driver.wait(1)
        slots = {"probe": probe, "accepted": accepted, "weight": weight, "leads": leads}
        slots["penalty"] = penalty
        for n, row in enumerate(rows(items({"particle": items(particles), **slots}), lanes)):
            if n == leads.argmax() // lanes:
                model.leader = operand(formats, particles["attitude"][:, leads.argmax()]).tolist()
            yield from driver.send(rows={"slots": row, "last": n == count // lanes - 1})
        if sweep % 5 == 4:
            yield from driver.until(lambda: not model.summing)
        else:
            yield from driver.send(finish={})
    yield from driver.until(lambda: model.idle)
