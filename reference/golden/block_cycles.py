"""The blocks' handshakes, cycle by cycle.

A model's `step` takes one cycle's inputs and gives that cycle's outputs, both as nested dicts. A
payload is given only while it is valid. Latencies come from the data sheet.
"""

from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from rbpf.spec.config import Config
from rbpf.spec.lane import SCRATCH, Tally
from rbpf.spec.tables import COMB_BITS

from . import weights

Ports = dict[str, Any]


def offer(payload: Any) -> Ports:
    return {"valid": 0} if payload is None else {"valid": 1, "payload": payload}


class PipelineCycles:
    """A block from stream `i` to stream `o`. It is told results in advance, or passes items on."""

    def __init__(self, latency: int, fold: int) -> None:
        self._stages: deque[Any] = deque([None] * latency, latency)
        self._results: deque[Any] = deque()
        self._fold, self._phase = fold, 0

    def expect(self, results: Iterable[Any]) -> None:
        self._results += results

    @property
    def empty(self) -> bool:
        return not any(self._stages)

    def step(self, inputs: Ports) -> Ports:
        leaving = self._stages[0]
        running = leaving is None or inputs["o"]["ready"]
        ready = running and self._phase == 0
        if running:
            entering = None
            if ready and inputs["i"]["valid"]:
                entering = self._results.popleft() if self._results else inputs["i"]["payload"]
            if self._phase or entering or not self.empty:
                self._phase = (self._phase + 1) % self._fold
            self._stages.append(entering)
        return {"i": {"ready": ready}, "o": offer(leaving)}


class ResamplerCycles:
    def __init__(self, config: Config) -> None:
        self._lanes = config.lanes
        self._weights: deque[int] = deque(maxlen=config.particles)
        self._setup = 0
        self._walk: deque[Ports | None] = deque()
        self._offered: Ports | None = None

    @property
    def idle(self) -> bool:
        return not self._walk and self._offered is None

    def step(self, inputs: Ports) -> Ports:
        outputs = {"comb": {"ready": not self._walk}, "parents": offer(self._offered)}
        if inputs["weights"]["valid"]:
            self._weights += inputs["weights"]["payload"]
        if inputs["parents"]["ready"]:
            self._offered = None
        if self._setup:
            self._setup -= 1
        elif self._walk:
            self._offered = self._offered or self._walk.popleft()
        elif inputs["comb"]["valid"]:
            # One cycle goes to each parent, and one to each of its children.
            self._setup, self._walk = COMB_BITS + 1, deque([None] * 2 * len(self._weights))
            parents = weights.parents(np.array(self._weights), inputs["comb"]["payload"])
            for child, parent in enumerate(parents.tolist()):
                row, lane = divmod(parent, self._lanes)
                self._walk[parent + 1 + child] = {"row": row, "lane": lane}
        return outputs


class StoreCycles:
    def __init__(self, config: Config, blank: Ports, copy_latency: int) -> None:
        self._config = config
        self._particles = [blank] * config.particles
        self._unread: deque[list[Ports]] = deque()
        self._reading: deque[list[Ports] | None] = deque([None, None], 2)
        self._copying: deque[Ports | None] = deque([None] * copy_latency, copy_latency)
        self._next: list[Ports] = []
        self.idle = True

    def step(self, inputs: Ports) -> Ports:
        outputs = {"read": offer(self._reading[0]), "idle": self.idle}
        lanes, particles = self._config.lanes, self._particles
        if self._reading[0] is None or inputs["read"]["ready"]:
            self._reading.append(self._unread.popleft() if self._unread else None)
        if inputs["sweep"]:
            self._unread += (particles[n : n + lanes] for n in range(0, len(particles), lanes))
        if inputs["sweep"] or inputs["parents"]["valid"]:
            self.idle = False

        if place := self._copying[0]:
            parent = particles[place["row"] * lanes + place["lane"]]
            scratch = {k: v for k, v in particles[len(self._next)].items() if k in SCRATCH}
            self._next.append(parent | scratch | {"cost": min(parent["cost"], 1)})
        self._copying.append(inputs["parents"]["payload"] if inputs["parents"]["valid"] else None)
        if inputs["write"]["valid"]:
            self._next += inputs["write"]["payload"]
        if len(self._next) == len(particles):
            self._particles, self._next, self.idle = self._next, [], True
        return outputs


class EstimatorCycles:
    """It is told each sweep's `means` in advance, and the `leader` as each row goes in."""

    def __init__(self, latency: int, fold: int, dividing: dict[Tally, int]) -> None:
        self._terms, self._dividing = PipelineCycles(latency - 1, fold), dividing
        self._summed, self._opening = False, True
        self._offered: Ports | None = None
        self._wait = 0
        self._leader = self.leader = [0] * 4
        self.means: Ports = {}

    @property
    def idle(self) -> bool:
        return self._offered is None

    @property
    def summing(self) -> bool:
        return not self._terms.empty

    def step(self, inputs: Ports) -> Ports:
        rows, finishing = inputs["rows"], self._summed and self.idle
        terms = self._terms.step({"i": rows, "o": {"ready": 1}})
        means = offer(None if self._wait else self._offered)
        outputs = {"rows": terms["i"], "finish": {"ready": finishing}, "means": means}
        outputs |= {"leader": self._leader, "idle": self.idle}

        if terms["o"]["valid"]:
            self._summed = terms["o"]["payload"]["last"]
        if rows["valid"] and terms["i"]["ready"]:
            self._summed &= not self._opening
            self._opening, self._leader = rows["payload"]["last"], self.leader
        self._wait = max(self._wait - 1, 0)
        if means["valid"] and inputs["means"]["ready"]:
            self._offered = None
        if finishing and inputs["finish"]["valid"]:
            self._summed, self._offered = False, self.means
            self._wait = self._dividing[Tally(inputs["tally"])] - 1
        return outputs


class CovarianceCycles:
    """It is told each routine's `results` in advance. They are defined once it is ready again."""

    def __init__(self, cycles: dict[int, int]) -> None:
        self._cycles, self._left = cycles, 0
        self._shown: Ports = {}
        self.results: Ports = {}

    @property
    def idle(self) -> bool:
        return not self._left

    def step(self, inputs: Ports) -> Ports:
        if self._left:
            self._left -= 1
            return {"phase": {"ready": 0}}
        outputs = {"phase": {"ready": 1}, **self._shown}
        if inputs["phase"]["valid"]:
            self._left, self._shown = self._cycles[inputs["phase"]["payload"]] - 1, self.results
        return outputs
