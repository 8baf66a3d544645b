"""Records, which are samples and settings as words, on their way to the core."""

from typing import Any

from amaranth import Cat, Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from rbpf.rtl.ports import SAMPLE, SETTING
from rbpf.spec.formats import WORD_BITS
from rbpf.spec.registers import RECORD_TYPE_LSB, RECORD_WORDS, RecordType

from .words import WORDS, transfers


class RecordChecker(wiring.Component):
    """Cuts a user's stream into records, and disowns those with a bad header or an early end.

    A packet may hold any number of records, as a DMA transfer does. `bad` pulses for each one
    disowned. While `restarting`, the stream waits, and the rest of a begun record is discarded.
    """

    i: Any
    o: Any
    restarting: Signal
    bad: Signal

    def __init__(self) -> None:
        super().__init__({"i": In(WORDS), "o": Out(WORDS), "restarting": In(1), "bad": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        word, out = self.i.payload, self.o.payload
        position = Signal(range(RECORD_WORDS))
        unknown_type, cut = Signal(), Signal()
        complete = position == RECORD_WORDS - 1
        m.d.comb += [
            out.data.eq(word.data),
            out.last.eq(complete | word.last),
            out.drop.eq(~complete | unknown_type),
            self.o.valid.eq(self.i.valid & ~self.restarting & ~cut),
            self.i.ready.eq(self.o.ready & ~self.restarting),
        ]
        m.d.sync += self.bad.eq(transfers(self.o) & out.last & out.drop)
        with m.If(self.restarting):
            m.d.sync += cut.eq(position != 0)
        with m.If(transfers(self.i)):
            m.d.sync += position.eq(position + 1)
            with m.If(position == 0):
                m.d.sync += unknown_type.eq(~word.data[RECORD_TYPE_LSB:].matches(*RecordType))
            with m.If(out.last):
                m.d.sync += [position.eq(0), cut.eq(0)]
        return m


class RecordAssembler(wiring.Component):
    """Gathers each record and offers it on the core's `sample` or `setting` stream."""

    i: Any
    sample: Any
    setting: Any

    def __init__(self) -> None:
        super().__init__(
            {
                "i": In(WORDS),
                "sample": Out(stream.Signature(SAMPLE)),
                "setting": Out(stream.Signature(SETTING)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        record = Signal(data.ArrayLayout(WORD_BITS, RECORD_WORDS), reset_less=True)
        full = Signal()
        m.d.comb += self.i.ready.eq(~full)
        with m.If(transfers(self.i)):
            m.d.sync += [
                record.eq(Cat(record[1:], self.i.payload.data)),
                full.eq(self.i.payload.last & ~self.i.payload.drop),
            ]
        with m.If(transfers(self.sample) | transfers(self.setting)):
            m.d.sync += full.eq(0)

        header, sample, setting = record[0], self.sample.payload, self.setting.payload
        is_setting = header[RECORD_TYPE_LSB] == RecordType.SETTING
        m.d.comb += [
            self.sample.valid.eq(full & ~is_setting),
            sample.kind.eq(header[:RECORD_TYPE_LSB]),
            sample.time.eq(record[1]),
            sample.data.eq(record[2:]),
            self.setting.valid.eq(full & is_setting),
            setting.address.eq(header[:RECORD_TYPE_LSB]),
            setting.value.eq(record[1]),
        ]
        return m
