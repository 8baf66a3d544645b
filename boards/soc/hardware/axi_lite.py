"""An AXI4-Lite subordinate."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rbpf.spec.formats import WORD_BITS
from rbpf.spec.registers import SPAN, WORD_BYTES

from .access import ACCESS

_OKAY, _SLVERR = 0b00, 0b10


class AxiLite(wiring.Component):
    """Serves one transaction at a time, reads and writes in turn. Every output is registered."""

    PREFIX = "s_axil"
    PINS = wiring.Signature(
        {
            "awaddr": Out(range(SPAN)),
            "awprot": Out(3),
            "awvalid": Out(1),
            "awready": In(1),
            "wdata": Out(WORD_BITS),
            "wstrb": Out(WORD_BYTES),
            "wvalid": Out(1),
            "wready": In(1),
            "bresp": In(2),
            "bvalid": In(1),
            "bready": Out(1),
            "araddr": Out(range(SPAN)),
            "arprot": Out(3),
            "arvalid": Out(1),
            "arready": In(1),
            "rdata": In(WORD_BITS),
            "rresp": In(2),
            "rvalid": In(1),
            "rready": Out(1),
        }
    )

    pins: Any
    access: Any

    def __init__(self) -> None:
        super().__init__({"pins": In(self.PINS), "access": Out(ACCESS)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        pins, access = self.pins, self.access
        wants_write = pins.awvalid & pins.wvalid
        write = Signal()
        m.d.comb += [
            write.eq(wants_write & ~(pins.arvalid & access.write)),
            pins.wready.eq(pins.awready),
            pins.bresp.eq(Mux(access.refused, _SLVERR, _OKAY)),
            pins.rdata.eq(access.read_data),
            pins.rresp.eq(_OKAY),
        ]
        m.d.sync += [pins.awready.eq(0), pins.arready.eq(0)]

        with m.If(access.valid):
            with m.If(access.done):
                m.d.sync += [
                    access.valid.eq(0),
                    pins.bvalid.eq(access.write),
                    pins.rvalid.eq(~access.write),
                ]
        with m.Elif(pins.bvalid | pins.rvalid):
            with m.If(Mux(access.write, pins.bready, pins.rready)):
                m.d.sync += [pins.bvalid.eq(0), pins.rvalid.eq(0)]
        with m.Elif(wants_write | pins.arvalid):
            # A manager holds its request until it sees ready, which comes in the next cycle.
            m.d.sync += [
                access.valid.eq(1),
                access.write.eq(write),
                access.index.eq(Mux(write, pins.awaddr, pins.araddr)[-len(access.index) :]),
                access.write_data.eq(pins.wdata),
                access.strobes.eq(pins.wstrb),
                pins.awready.eq(write),
                pins.arready.eq(~write),
            ]
        return m
