# amaranth: UnusedElaboratable=no
"""The buffer and the predictor, between the core's ports and the filter."""

from typing import Any

from amaranth import Module
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rbpf.spec.config import Config

from ..ports import ESTIMATE, SAMPLE, SETTING
from .buffer import HorizonBuffer
from .predictor import Predictor


class Horizon(wiring.Component):
    """Has the core's three streams on the outside, and drives the same three of the `filter`.

    Its inputs are ready only when the last estimate has been taken and the filter is idle.
    """

    sample: stream.Interface
    setting: stream.Interface
    estimate: stream.Interface
    filter: Any

    def __init__(self, config: Config) -> None:
        self._config = config
        streams = {
            "sample": In(stream.Signature(SAMPLE)),
            "setting": In(stream.Signature(SETTING)),
            "estimate": Out(stream.Signature(ESTIMATE)),
        }
        super().__init__({**streams, "filter": In(wiring.Signature(streams))})

    def elaborate(self, platform: Platform | None) -> Module:
        m, inner = Module(), self.filter
        buffer = m.submodules.buffer = HorizonBuffer(self._config)
        predictor = m.submodules.predictor = Predictor(self._config)
        wiring.connect(m, buffer.released, wiring.flipped(inner.sample))
        wiring.connect(m, buffer.order, predictor.order)
        wiring.connect(m, wiring.flipped(inner.estimate), predictor.past)
        wiring.connect(m, predictor.estimate, wiring.flipped(self.estimate))
        idle = buffer.sample.ready & predictor.order.ready
        ready = idle & inner.setting.ready
        m.d.comb += [
            buffer.delays.eq(predictor.delays),
            buffer.tuned.eq(predictor.order.ready),
            self.sample.ready.eq(ready),
            buffer.sample.valid.eq(self.sample.valid & ready),
            buffer.sample.payload.eq(self.sample.payload),
            self.setting.ready.eq(ready),
            inner.setting.valid.eq(self.setting.valid & idle),
            inner.setting.payload.eq(self.setting.payload),
            predictor.setting.valid.eq(self.setting.valid & ready),
            predictor.setting.payload.eq(self.setting.payload),
        ]
        return m
