"""Delimiters, escapes and the checksum."""

from typing import Any

from amaranth import Module, Mux, ResetInserter, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc import Processor
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from rbpf.spec.link import CRC_BYTES, END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE

CONTENT = data.StructLayout({"byte": 8, "last": 1})


def _checksum(m: Module, clear: Signal) -> Processor:
    """Cleared by its flip-flops' reset, since its own `start` takes a LUT for each bit."""
    crc = CRC32_ISO_HDLC(data_width=8).create()
    m.submodules.crc = ResetInserter(clear)(crc)
    return crc


class FrameReader(wiring.Component):
    """Takes bytes from the line, at most one in two cycles, and gives each frame's bytes.

    Those include the checksum. `end` pulses at every delimiter, whatever came before it, which is
    how the link finds its way back; `intact` then says whether the checksum held.
    """

    i: stream.Interface
    o: stream.Interface
    end: Signal
    intact: Signal

    def __init__(self) -> None:
        bytes_ = stream.Signature(8, always_ready=True)
        super().__init__({"i": In(bytes_), "o": Out(bytes_), "end": Out(1), "intact": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        between_frames = Signal()
        crc = _checksum(m, between_frames)
        m.d.comb += [crc.data.eq(self.o.payload), crc.valid.eq(self.o.valid)]
        m.d.sync += [between_frames.eq(self.end), self.intact.eq(crc.match_detected)]

        byte = self.i.payload
        escaped = Signal()
        m.d.sync += [self.o.valid.eq(0), self.end.eq(0)]
        with m.If(self.i.valid):
            m.d.sync += [
                escaped.eq(byte == ESCAPE),
                self.end.eq(byte == END),
                self.o.valid.eq(~byte.matches(END, ESCAPE)),
                self.o.payload.eq(Mux(escaped, Mux(byte == ESCAPED_END, END, ESCAPE), byte)),
            ]
        return m


class FrameWriter(wiring.Component):
    """Takes each frame's content and gives the bytes for the line."""

    i: stream.Interface
    o: stream.Interface

    def __init__(self) -> None:
        super().__init__({"i": In(stream.Signature(CONTENT)), "o": Out(stream.Signature(8))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        between_frames = Signal()
        crc = _checksum(m, between_frames)
        byte = Signal(8)
        in_checksum = Signal()
        checksum_sent = Signal(range(CRC_BYTES + 1))
        m.d.comb += crc.data.eq(byte)
        m.d.sync += crc.valid.eq(0)

        def send(value: Any, then: str) -> None:
            m.d.comb += [self.o.valid.eq(1), self.o.payload.eq(value)]
            with m.If(self.o.ready):
                m.next = then

        with m.FSM():
            with m.State("idle"):
                m.d.comb += between_frames.eq(1)
                m.d.sync += [in_checksum.eq(0), checksum_sent.eq(0)]
                with m.If(self.i.valid):
                    m.next = "open"
            with m.State("open"):
                send(END, then="fetch")
            with m.State("fetch"):
                with m.If(checksum_sent == CRC_BYTES):
                    m.next = "close"
                with m.Elif(in_checksum):
                    m.d.sync += [
                        byte.eq(crc.crc.word_select(checksum_sent[:2], 8)),
                        checksum_sent.eq(checksum_sent + 1),
                    ]
                    m.next = "choose"
                with m.Else():
                    m.d.comb += self.i.ready.eq(1)
                    with m.If(self.i.valid):
                        m.d.sync += [
                            byte.eq(self.i.payload.byte),
                            in_checksum.eq(self.i.payload.last),
                            crc.valid.eq(1),
                        ]
                        m.next = "choose"
            with m.State("choose"):
                with m.If(byte.matches(END, ESCAPE)):
                    m.d.sync += byte.eq(Mux(byte == END, ESCAPED_END, ESCAPED_ESCAPE))
                    m.next = "escape"
                with m.Else():
                    m.next = "byte"
            with m.State("escape"):
                send(ESCAPE, then="byte")
            with m.State("byte"):
                send(byte, then="fetch")
            with m.State("close"):
                send(END, then="idle")
        return m
