"""Coincidences of a single cycle, which a bus master seldom hits."""

from random import Random

import pytest
from amaranth import ClockDomain, Module, Signal
from amaranth.sim import Simulator

from rbpf.boards.soc.hardware.restart import Restarter
from rbpf.boards.soc.hardware.snapshot import Snapshot


def test_the_snapshot_is_whole_whenever_it_is_taken():
    dut, random, length = Snapshot(), Random(0), 3

    async def bench(context):
        sent = shown = waiting = coincidences = 0
        for _ in range(1500):
            packet, position = divmod(sent, length)
            valid, take, index = random.random() < 0.8, random.random() < 0.2, random.randrange(3)
            completes = valid and position == length - 1
            word = {"data": 100 * (packet + 1) + position, "last": position == length - 1}
            for port, value in ((dut.i.valid, valid), (dut.take, take), (dut.index, index)):
                context.set(port, value)
            context.set(dut.i.payload, word)
            assert context.get(dut.waiting) == bool(waiting)
            assert context.get(dut.missed) == bool(completes and waiting and not take)
            await context.tick()
            if take and waiting:
                shown, waiting = waiting, 0
                coincidences += completes
            else:
                assert context.get(dut.data) == (100 * shown + index if shown else 0)
            waiting = packet + 1 if completes else waiting
            sent += valid
        assert coincidences > 10

    simulator = Simulator(dut)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()


@pytest.mark.parametrize(("filter_ns", "bus_ns"), [(10, 11), (3, 20), (29, 4)])
def test_a_second_restart_at_any_moment_is_over_when_busy_falls(filter_ns, bus_ns):
    m = Module()
    m.domains += [ClockDomain("sync"), ClockDomain("bus")]
    m.submodules.dut = dut = Restarter("bus")
    resets = Signal(16)
    m.d.sync += resets.eq(resets + dut.reset_filter)
    long_enough = 20 + 12 * filter_ns // bus_ns

    async def pulse(context):
        context.set(dut.start, 1)
        await context.tick("bus")
        context.set(dut.start, 0)

    async def bench(context):
        await context.tick("bus").repeat(2 * long_enough)
        for gap in range(1, long_enough):
            before = context.get(resets)
            await pulse(context)
            await context.tick("bus").repeat(gap)
            await pulse(context)
            await context.tick("bus").until(~dut.busy)
            assert context.get(resets) > before
            for _ in range(long_enough):
                assert not context.get(dut.reset_filter | dut.reset_queues | dut.busy), gap
                await context.tick("bus")

    simulator = Simulator(m)
    simulator.add_clock(filter_ns * 1e-9)
    simulator.add_clock(bus_ns * 1e-9, domain="bus")
    simulator.add_testbench(bench)
    simulator.run()
