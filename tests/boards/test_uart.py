"""The UART against a line whose timing is not its own."""

import pytest
from amaranth.sim import Simulator

from rbpf.boards.link.uart import UartReceiver, UartTransmitter

CLOCK = 1e-6  # s
BYTES = [0x00, 0xFF, 0x55, 0xAA, 0x01, 0x80, 0xC0, 0x7F] * 2


def levels(byte: int, stop: int = 1) -> list[int]:
    return [0, *(byte >> n & 1 for n in range(8)), stop]


def received(cycles_per_bit: float, line: list[tuple[int, float]]) -> list[int]:
    """`line` has each level with its length in bits."""
    receiver, found = UartReceiver(cycles_per_bit), []

    async def drive(ctx):
        for level, bits in [(1, 2.03), *line, (1, 12)]:
            ctx.set(receiver.rx, level)
            await ctx.delay(bits * cycles_per_bit * CLOCK)

    async def collect(ctx):
        async for _, _, valid, byte in ctx.tick().sample(receiver.o.valid, receiver.o.payload):
            if valid:
                found.append(byte)

    simulator = Simulator(receiver)
    simulator.add_clock(CLOCK)
    simulator.add_testbench(drive)
    simulator.add_process(collect)
    simulator.run()
    return found


@pytest.mark.parametrize("cycles_per_bit", [8, 8.5, 50 / 3, 85 / 3])
@pytest.mark.parametrize("stretch", [0.98, 1, 1.02])
def test_the_receiver_follows_a_sender_that_is_two_percent_off(cycles_per_bit, stretch):
    line = [(level, stretch) for byte in BYTES for level in levels(byte)]
    assert received(cycles_per_bit, line) == BYTES


def test_the_receiver_drops_a_glitch_a_break_and_a_byte_without_its_stop_bit():
    glitch, pause, line_break = (0, 0.2), (1, 1), (0, 25)
    unstopped, good = ([(level, 1) for level in levels(0x5A, stop)] for stop in (0, 1))
    assert received(10, [glitch, pause, line_break, pause, *unstopped, pause, *good]) == [0x5A]


@pytest.mark.parametrize("cycles_per_bit", [8, 8.5, 50 / 3])
def test_the_transmitter_sends_back_to_back_at_the_right_rate(cycles_per_bit):
    transmitter, line = UartTransmitter(cycles_per_bit), []

    async def send(ctx):
        ctx.set(transmitter.i.valid, 1)
        for byte in BYTES[:6]:
            ctx.set(transmitter.i.payload, byte)
            await ctx.tick().until(transmitter.i.ready)

    async def watch(ctx):
        await ctx.negedge(transmitter.tx)
        await ctx.delay(cycles_per_bit * CLOCK / 2)
        for _ in range(60):
            line.append(ctx.get(transmitter.tx))
            await ctx.delay(cycles_per_bit * CLOCK)

    simulator = Simulator(transmitter)
    simulator.add_clock(CLOCK)
    simulator.add_testbench(send)
    simulator.add_testbench(watch)
    simulator.run()
    assert line == [level for byte in BYTES[:6] for level in levels(byte)]
