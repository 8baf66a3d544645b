"""Resets the filter from the bus's side."""

from typing import Any

from amaranth import Module, ResetSignal, Signal
from amaranth.lib import cdc, wiring
from amaranth.lib.wiring import In, Out


class Restarter(wiring.Component):
    """A four-phase handshake, which suits any ratio of clocks and waits for a stopped one.

    `start`, or the reset of `bus`, begins a restart once `wait` is low. It raises `reset_queues`
    in the domain `bus` and `reset_filter` in `sync`. `busy` covers it from beginning to end.
    """

    start: Signal
    wait: Signal
    busy: Signal
    reset_queues: Signal
    reset_filter: Signal

    def __init__(self, bus: str) -> None:
        self._bus = bus
        super().__init__(
            {
                "start": In(1),
                "wait": In(1),
                "busy": Out(1),
                "reset_queues": Out(1),
                "reset_filter": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bus = m.d[self._bus]
        # A reset in the middle of a handshake must not break it off.
        pending, request, answer, flush, busy = (
            Signal(reset_less=True, name=name)
            for name in ("pending", "request", "answer", "flush", "busy")
        )
        start = self.start | ResetSignal(self._bus)
        if self._bus == "sync":
            bus += answer.eq(request)
            m.d.comb += self.reset_filter.eq(answer)
        else:
            filter_rst = Signal()
            m.submodules.rst_cdc = cdc.AsyncFFSynchronizer(
                ResetSignal(), filter_rst, o_domain=self._bus
            )
            start |= filter_rst
            # The third stage gives a queue's pointers time to cross and agree again.
            m.submodules.request_cdc = cdc.FFSynchronizer(request, self.reset_filter, stages=3)
            m.submodules.answer_cdc = cdc.FFSynchronizer(
                self.reset_filter, answer, o_domain=self._bus
            )

        with m.If(pending & ~self.wait & ~answer):
            bus += request.eq(1)
        with m.If(start):
            bus += pending.eq(1)
        with m.Elif(request & answer):
            bus += [pending.eq(0), request.eq(0)]
        bus += [flush.eq(request | answer), busy.eq(start | pending | request | answer | flush)]
        m.d.comb += [self.reset_queues.eq(flush), self.busy.eq(busy)]
        return m
