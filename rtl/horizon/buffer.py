# amaranth: UnusedElaboratable=no
"""Holds samples back, in order of their true times, until the horizon reaches them."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from rbpf.spec.config import Config
from rbpf.spec.formats import TIME
from rbpf.spec.horizon import DELAY, Task, prefix_words
from rbpf.spec.packets import PREFIX, Kind
from rbpf.spec.tuning import MAX_GAP

from ..layouts import words
from ..ports import SAMPLE
from . import layouts

ENTERING_CYCLES = 6
"""From accepting a sample until it has its place, if that is the last."""
PASSING_CYCLES = 3
"""For each waiting sample that it goes ahead of."""
PEEKING_CYCLES = 3
"""To find whether the first sample is due."""
_GAP_BITS = MAX_GAP.bit_length() - 1


def _before(time: Value, other: Value) -> Value:
    return (time - other)[TIME.width - 1]


class HorizonBuffer(wiring.Component):
    """Takes each `sample`, and passes it on as `released`, stamped with its true time.

    It tells the predictor by an `order` of each IMU sample that comes or goes, and then asks for
    that sample's estimate. It reads `delays` once for each sample, when they are `tuned`.

    Nothing is dropped. A full buffer releases its first sample early. A measurement too far from
    the IMU's time goes straight through, and an IMU sample that far off empties the buffer.
    """

    sample: stream.Interface
    delays: data.View
    tuned: Signal
    released: stream.Interface
    order: stream.Interface

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(
            {
                "sample": In(stream.Signature(SAMPLE)),
                "delays": In(layouts.delays(config)),
                "tuned": In(1),
                "released": Out(stream.Signature(SAMPLE)),
                "order": Out(stream.Signature(layouts.ORDER)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m, config = Module(), self._config
        layout = data.StructLayout(
            {"sample": SAMPLE, "prefixed": 1, "prefix": words(prefix_words(config))}
        )
        bits = (config.imu_buffer - 1).bit_length()
        ring = m.submodules.ring = memory.Memory(shape=layout, depth=1 << bits, init=[])
        writer, reader = ring.write_port(), ring.read_port()
        new: Any = Signal(layout, reset_less=True)
        entry: Any = reader.data
        head, cursor, count = Signal(bits), Signal(bits), Signal(range(config.imu_buffer + 1))

        newest, running = Signal(TIME.width), Signal()
        interval, horizon = (Signal(TIME.width, name=n, reset_less=True) for n in ("apart", "edge"))
        delay = Signal(DELAY.width, reset_less=True)
        prefixed, imu, astray, passes, due = Signal(), Signal(), Signal(), Signal(), Signal()
        entry_is_imu = entry.sample.kind == Kind.IMU
        given, out = self.sample.payload, self.released.payload
        m.d.comb += [
            reader.en.eq(0),
            writer.addr.eq(cursor),
            writer.data.eq(Mux(passes, entry.as_value(), new.as_value())),
            out.eq(entry.sample),
            self.order.payload.time.eq(entry.sample.time),
            self.order.payload.reading.eq(entry.sample.data),
        ]

        def read(address: Value) -> None:
            m.d.comb += [reader.addr.eq(address), reader.en.eq(1)]

        def order(task: Task, following: str) -> None:
            m.d.comb += [self.order.valid.eq(1), self.order.payload.task.eq(task)]
            with m.If(self.order.ready):
                m.next = following

        with m.FSM():
            with m.State("ACCEPT"):
                m.d.comb += self.sample.ready.eq(1)
                measures = given.kind != Kind.IMU
                m.d.sync += [new.sample.eq(given), new.prefixed.eq(prefixed & measures)]
                with m.If(self.sample.valid):
                    m.d.sync += prefixed.eq(Mux(measures, given.kind == PREFIX, prefixed))
                    with m.If(given.kind == PREFIX):
                        m.d.sync += [word.eq(given.data[n]) for n, word in enumerate(new.prefix)]
                    with m.Else():
                        m.next = "MEASURE"
            with m.State("MEASURE"):
                m.d.sync += [
                    imu.eq(new.sample.kind == Kind.IMU),
                    interval.eq(new.sample.time - newest),
                    horizon.eq(new.sample.time - self.delays.horizon),
                    delay.eq(0),
                ]
                for sensor in config.sensors:
                    with m.If(new.sample.kind == Kind[sensor.upper()]):
                        m.d.sync += delay.eq(self.delays[sensor])
                with m.If(self.tuned):
                    m.next = "STAMP"
            with m.State("STAMP"):
                far = interval[_GAP_BITS:].any() & ~interval[_GAP_BITS:].all()
                m.d.sync += [
                    new.sample.time.eq(new.sample.time - delay),
                    astray.eq(far | ~running),
                    cursor.eq(head + count),
                    count.eq(count + 1),
                ]
                with m.If(imu):
                    m.d.sync += [newest.eq(new.sample.time), running.eq(1)]
                m.next = "LOOK"

            # One step of an insertion sort, from the back. IMU samples keep their own order.
            with m.State("LOOK"):
                read(cursor - 1)
                m.next = "COMPARE"
            with m.State("COMPARE"):
                earlier = _before(new.sample.time, entry.sample.time) & ~(imu & entry_is_imu)
                m.d.sync += passes.eq((cursor != head) & Mux(astray, ~imu, earlier))
                m.next = "WRITE"
            with m.State("WRITE"):
                m.d.comb += writer.en.eq(1)
                with m.If(passes):
                    m.d.sync += cursor.eq(cursor - 1)
                    m.next = "LOOK"
                with m.Elif(imu):
                    m.next = "FETCH"
                with m.Else():
                    m.next = "PEEK"
            with m.State("FETCH"):
                read(cursor)
                m.next = "APPEND"
            with m.State("APPEND"):
                order(Task.APPEND, "PEEK")

            with m.State("PEEK"):
                read(head)
                m.next = "JUDGE"
            with m.State("JUDGE"):
                # Only the IMU moves the horizon past its own samples.
                reached = ~_before(horizon, entry.sample.time) & (imu | ~entry_is_imu)
                m.d.sync += due.eq((count != 0) & (reached | astray | (count == config.imu_buffer)))
                m.d.sync += astray.eq(astray & imu)
                m.next = "CHOOSE"
            with m.State("CHOOSE"):
                with m.If(due & entry.prefixed):
                    m.next = "PREFIX"
                with m.Elif(due):
                    m.next = "RELEASE"
                with m.Elif(imu):
                    m.next = "PRESENT"
                with m.Else():
                    m.next = "ACCEPT"
            with m.State("PREFIX"):
                m.d.comb += [
                    self.released.valid.eq(1),
                    out.kind.eq(PREFIX),
                    out.data.as_value().eq(Cat(*entry.prefix)),
                ]
                with m.If(self.released.ready):
                    m.next = "RELEASE"
            with m.State("RELEASE"):
                m.d.comb += self.released.valid.eq(1)
                with m.If(self.released.ready):
                    m.d.sync += [head.eq(head + 1), count.eq(count - 1)]
                    with m.If(entry_is_imu):
                        m.next = "RETIRE"
                    with m.Else():
                        m.next = "PEEK"
            with m.State("RETIRE"):
                order(Task.RETIRE, "PEEK")
            with m.State("PRESENT"):
                order(Task.PRESENT, "ACCEPT")
        return m
