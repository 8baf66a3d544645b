"""Engines over the software models."""

from collections.abc import Callable, Iterable
from typing import Protocol

from rbpf.reference.horizon.shell import float_core, golden_core
from rbpf.spec.config import Config
from rbpf.spec.packets import Sample

from .engine import Engine, Estimate, Estimates, in_si


class GoldenEngine(Engine):
    """The bit-exact model of the core."""

    def run(self, config: Config, samples: Iterable[Sample]) -> Estimates:
        model = golden_core(config)
        return (in_si(words) for words in map(model.push, samples) if words is not None)


class FloatModel(Protocol):
    def push(self, sample: Sample) -> Estimate | None: ...


class FloatEngine(Engine):
    """The core's filter in float64, or any other filter that gives estimates in SI units."""

    def __init__(self, model: Callable[[Config], FloatModel] = float_core) -> None:
        self._model = model

    def run(self, config: Config, samples: Iterable[Sample]) -> Estimates:
        model = self._model(config)
        return (estimate for estimate in map(model.push, samples) if estimate is not None)
