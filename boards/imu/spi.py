"""A byte-wide SPI controller in mode 0."""

import math
from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import cdc, data, stream, wiring
from amaranth.lib.wiring import In, Out

SPI_PINS = wiring.Signature(
    {"select": Out(1), "clock": Out(1), "copi": Out(1), "cipo": In(1)},
)
REQUEST = data.StructLayout({"byte": 8, "last": 1})
_MOST_HZ = 6e6  # a quarter of the chip's limit, for the sake of jumper wires
_SYNCHRONIZER_STAGES = 2


class SpiController(wiring.Component):
    """Sends each byte of `i`, and gives the byte that came back meanwhile on `o`.

    `pins.select` is high from a transfer's first byte to the one marked `last`. `i.ready` comes
    with `o.valid`, when the byte is over.
    """

    i: stream.Interface
    o: stream.Interface
    pins: Any

    def __init__(self, clock_hz: float) -> None:
        # `cipo` is read as the clock falls, through the synchronizer, so it must be steady from
        # that many cycles earlier.
        self._half_period = max(math.ceil(clock_hz / _MOST_HZ / 2), _SYNCHRONIZER_STAGES)
        super().__init__(
            {
                "i": In(stream.Signature(REQUEST)),
                "o": Out(stream.Signature(8, always_ready=True)),
                "pins": Out(SPI_PINS),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        pins, shifter = self.pins, self.o.payload
        cipo = Signal()
        m.submodules.cipo = cdc.FFSynchronizer(pins.cipo, cipo, stages=_SYNCHRONIZER_STAGES)
        m.d.comb += [pins.copi.eq(shifter[-1]), self.i.ready.eq(self.o.valid)]

        divider = Signal(range(self._half_period))
        tick = Signal()
        m.d.sync += [tick.eq(divider == 0), divider.eq(divider - 1), self.o.valid.eq(0)]
        with m.If(divider == 0):
            m.d.sync += divider.eq(self._half_period - 1)

        bit = Signal(3)
        with m.If(tick), m.FSM():
            with m.State("idle"):
                with m.If(self.i.valid):
                    m.d.sync += [pins.select.eq(1), shifter.eq(self.i.payload.byte)]
                    m.next = "low"
            with m.State("low"):
                m.d.sync += pins.clock.eq(1)
                m.next = "high"
            with m.State("high"):
                m.d.sync += [pins.clock.eq(0), shifter.eq(Cat(cipo, shifter)), bit.eq(bit + 1)]
                m.next = "low"
                with m.If(bit.all()):
                    m.next = "done"
            with m.State("done"):
                m.d.sync += [pins.select.eq(~self.i.payload.last), self.o.valid.eq(1)]
                m.next = "rest"
            with m.State("rest"):
                m.next = "idle"
        return m
