"""After any bytes at all, the link takes the next good frame, and passes its command on intact."""

from amaranth import Module, Mux, Signal

from rbpf.boards.link.serial_link import SerialLink
from rbpf.boards.link.uart import LEAST_CYCLES_PER_BIT
from rbpf.spec.link import (
    COMMAND_BYTES,
    CRC_BYTES,
    END,
    ESCAPE,
    ESCAPED_END,
    ESCAPED_ESCAPE,
    SEQUENCE,
    WINDOW,
    Command,
)

_FRAME_BYTES = COMMAND_BYTES + CRC_BYTES
_SPACING = 4  # the fewest cycles from one byte to the next; the UART takes over 70


class _Host:
    """Sends any bytes. Whenever it `may_open` and chooses to, it sends one good frame."""

    def __init__(self, p, line, may_open):
        m, quiet = p.m, Signal(range(_SPACING), init=_SPACING - 1)
        self.settled = quiet == _SPACING - 1
        m.d.sync += quiet.eq(Mux(line.valid, 0, quiet + ~self.settled))
        p.assume(self.settled, when=line.valid)

        self.sending, self.escaping = Signal(), Signal()
        self.sent, self.latest = Signal(range(_FRAME_BYTES + 1)), Signal(8)
        self.kind, self.number = Signal(range(len(Command))), Signal(SEQUENCE.width)
        self.opens = line.valid & ~self.sending & may_open & (chooses := p.anything())
        self.closes = line.valid & self.sending & (self.sent == _FRAME_BYTES)
        self.next_number, kind, body = (p.anything(x) for x in (SEQUENCE.width, len(self.kind), 8))
        self.byte = byte = Signal(8)
        heading = Mux(self.sent == 0, self.kind, self.number)
        m.d.comb += byte.eq(Mux(self.sent < 2, heading, body))
        special = byte.matches(END, ESCAPE)
        p.assume(special, when=self.sending & self.escaping)

        with m.If(self.opens):
            p.assume(line.payload == END)
            m.d.sync += [self.sending.eq(1), self.sent.eq(0)]
            m.d.sync += [self.kind.eq(kind), self.number.eq(self.next_number), self.escaping.eq(0)]
        with m.Elif(self.closes):
            p.assume(line.payload == END)
            m.d.sync += self.sending.eq(0)
        with m.Elif(line.valid & self.sending & special & ~self.escaping):
            p.assume(line.payload == ESCAPE)
            m.d.sync += self.escaping.eq(1)
        with m.Elif(line.valid & self.sending):
            code = Mux(byte == END, ESCAPED_END, ESCAPED_ESCAPE)
            p.assume(line.payload == Mux(special, code, byte))
            m.d.sync += [self.sent.eq(self.sent + 1), self.latest.eq(byte), self.escaping.eq(0)]
        p.lemma(self.sent <= _FRAME_BYTES, when=self.sending)
        p.lemma(self.sent < _FRAME_BYTES, when=self.sending & self.escaping)

        # For examples: a stray escape, and then at once a frame that needs escapes itself.
        noisy = Signal()
        m.d.sync += noisy.eq(noisy | line.valid)
        p.steer(line.valid == self.settled, chooses == noisy)
        p.steer(line.payload == ESCAPE, when=~noisy)
        p.steer(kind == Command.SETTING, self.next_number == 0, body == Mux(self.sent == 2, END, 1))


def _trust_the_checksum(p, crc, clear, host):
    """Amaranth's CRC is taken to match when, since its reset, it was fed the frame and no more."""
    fed, faithful = Signal.like(host.sent), Signal()
    in_turn = host.sending & (fed + 1 == host.sent) & (crc.data == host.latest)
    p.m.d.sync += [
        fed.eq(Mux(clear, 0, fed + crc.valid)),
        faithful.eq((clear | faithful & (in_turn | ~crc.valid)) & ~host.opens),
    ]
    p.m.d.comb += crc.match_detected.eq(faithful & (fed == _FRAME_BYTES) | p.anything())
    p.lemma(faithful, fed == host.sent, ~clear, when=host.settled & host.sending)


def link(p):
    """The command's bytes are claimed one at a time, by a `place` and a `slot` that can be any."""
    m = p.m
    top, outer = p.add(lambda: SerialLink(LEAST_CYCLES_PER_BIT, board=0, fingerprint=0))
    line, inside = p.cut(outer, "receiver").o, outer / "queue"
    reporter = p.cut(outer, "reporter")
    queue, reader = inside.component, inside / "frames"
    queued, fits = Signal(), Signal()
    host = _Host(p, line, may_open=~queued)
    reader.replace("crc", Module())
    _trust_the_checksum(p, reader["crc"], reader["between_frames"], host)
    p.receives(top.sample, covered=False)
    p.receives(top.setting, covered=False)

    def beyond_taken(number):
        return (number - queue.taken)[: SEQUENCE.width]

    # A host that follows the protocol is in turn, and less than a window ahead.
    with m.If(host.opens):
        m.d.sync += fits.eq(beyond_taken(host.next_number) < WINDOW)
    due = fits & (host.number == queue.expected)
    accepts = host.closes & due & (host.kind != Command.POLL)
    with m.If(p.past(host.closes, 3)):
        p.claim(queue.bad_frames == p.past(queue.bad_frames, 3))
        p.claim(queue.token == host.number, queue.report, when=host.kind == Command.POLL)
    p.claim(queue.expected == (host.number + 1)[: SEQUENCE.width], when=p.past(accepts, 3))

    place, slot, value = p.constant(range(COMMAND_BYTES)), p.constant(range(WINDOW)), Signal(8)
    p.assume(place < COMMAND_BYTES)
    with m.If(line.valid & host.sending & (host.sent == place)):
        m.d.sync += value.eq(host.byte)
    in_slot = host.number[: len(slot)] == slot
    its_turn = queued & (queue.taken == host.number)
    with m.If(p.past(accepts & in_slot, 2)):
        m.d.sync += queued.eq(1)
    with m.If(its_turn & inside.in_state("free")):
        m.d.sync += queued.eq(0)
    command = queue.o.payload.as_value()
    p.claim(command.word_select(place, 8) == value, when=its_turn & queue.o.valid)
    p.cover(its_turn & p.waits(top.setting) & (value == END))
    p.steer(place == 2, slot == 0, ~top.setting.ready, ~reporter.restart.ready)

    # Between bytes, the reader is where the host is.
    filled = beyond_taken(queue.expected)
    word = inside.keep_one_word("slots", (slot << len(place)) + place, p.anything(8))
    p.lemma(filled <= WINDOW, inside["length"] <= _FRAME_BYTES + 1)
    p.lemma(filled < WINDOW, when=host.settled & inside["room"])
    p.lemma(~queued, when=host.sending)
    with m.If(host.settled):
        p.lemma(~reader.component.o.valid, ~reader.component.end, ~inside["ended"])
    with m.If(host.settled & host.sending):
        p.lemma(inside["length"] == host.sent, reader["escaped"] == host.escaping)
        p.lemma(inside["known"], inside["poll"] == (host.kind == Command.POLL), when=host.sent > 0)
        p.lemma(inside["sequence"] == host.number, when=host.sent > 1)
        p.lemma(inside["room"], when=due)
        p.lemma(word == value, when=due & in_slot & (host.sent > place))

    # A queued command stays in its slot, and is shifted out a byte at a time.
    offset, reading = inside["offset"], inside.in_state("read")
    p.lemma(in_slot, word == value, beyond_taken(host.number) < filled, when=queued)
    p.lemma(inside.in_a_state, queue.o.valid == inside.in_state("offer"))
    p.lemma(filled != 0, when=~inside.in_state("empty"))
    p.lemma(offset < COMMAND_BYTES, when=reading)
    shifted = (COMMAND_BYTES + 1 - offset + place)[: len(place)]
    p.lemma(
        command.word_select(shifted, 8) == value, when=its_turn & reading & (offset > place + 1)
    )
    for kind, port in ((Command.SAMPLE, top.sample), (Command.SETTING, top.setting)):
        p.lemma(queue.o.valid, ~queue.o.ready, queue.o.payload.type == kind, when=port.valid)
    restarts = reporter.restart.valid
    p.lemma(queue.o.valid, ~queue.o.ready, queue.o.payload.type == Command.RESTART, when=restarts)
