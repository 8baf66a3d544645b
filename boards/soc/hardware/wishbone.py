"""A Wishbone B4 slave, for classic cycles."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rbpf.spec.formats import WORD_BITS
from rbpf.spec.registers import WORD_BYTES

from .access import ACCESS, INDEX


class Wishbone(wiring.Component):
    """`adr` counts words. A refused write is acknowledged too: a master without ERR would hang."""

    PREFIX = "wb"
    PINS = wiring.Signature(
        {
            "cyc": Out(1),
            "stb": Out(1),
            "we": Out(1),
            "adr": Out(INDEX),
            "sel": Out(WORD_BYTES),
            "dat_w": Out(WORD_BITS),
            "dat_r": In(WORD_BITS),
            "ack": In(1),
        }
    )

    pins: Any
    access: Any

    def __init__(self) -> None:
        super().__init__({"pins": In(self.PINS), "access": Out(ACCESS)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        pins, access = self.pins, self.access
        selected = pins.cyc & pins.stb
        # A master may give up on a cycle. Its answer must not then end the next one.
        abandoned = Signal()
        m.d.comb += [
            pins.ack.eq(access.done & selected & ~abandoned),
            pins.dat_r.eq(access.read_data),
        ]
        with m.If(access.valid):
            m.d.sync += [access.valid.eq(~access.done), abandoned.eq(abandoned | ~selected)]
        with m.Elif(selected):
            m.d.sync += [
                access.valid.eq(1),
                access.write.eq(pins.we),
                access.index.eq(pins.adr),
                access.write_data.eq(pins.dat_w),
                access.strobes.eq(pins.sel),
                abandoned.eq(0),
            ]
        return m
