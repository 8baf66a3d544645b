"""An Amaranth design with a core inside: an alarm that rises when the drone flies too high.

python examples/soc/geofence.py
"""

from pathlib import Path
from typing import Any

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator, SimulatorContext

from rbpf.api import Config, load_config
from rbpf.rtl.core import Core
from rbpf.rtl.ports import SAMPLE
from rbpf.spec.formats import FORCE, POSITION
from rbpf.spec.packets import Kind


class Geofence(wiring.Component):
    """`checked` pulses when `too_high` has been updated from a new estimate."""

    sample: Any
    too_high: Signal
    checked: Signal

    def __init__(self, config: Config, ceiling: float) -> None:
        self._config = config
        self._ceiling = round(ceiling / POSITION.step)
        super().__init__(
            {"sample": In(stream.Signature(SAMPLE)), "too_high": Out(1), "checked": Out(1)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # Nothing drives `core.setting`, so the settings stay as the config has them.
        m.submodules.core = core = Core(self._config)
        wiring.connect(m, wiring.flipped(self.sample), core.sample)

        estimate = core.estimate.payload
        m.d.comb += core.estimate.ready.eq(1)
        m.d.sync += self.checked.eq(core.estimate.valid)
        with m.If(core.estimate.valid):
            m.d.sync += self.too_high.eq(estimate.started & (estimate.z > self._ceiling))
        return m


def main() -> None:
    fence = Geofence(load_config(Path(__file__).with_name("climbing.toml")), ceiling=120.0)

    async def climb(context: SimulatorContext) -> None:
        hovering = [0, 0, 0, 0, 0, round(9.81 / FORCE.step)]
        for time in (0, 20_000, 40_000):
            context.set(fence.sample.payload, {"kind": Kind.IMU, "time": time, "data": hovering})
            context.set(fence.sample.valid, 1)
            await context.tick().until(fence.sample.ready)
            context.set(fence.sample.valid, 0)
            (too_high,) = await context.tick().sample(fence.too_high).until(fence.checked)
            print(f"{time // 1000} ms: {'too high' if too_high else 'below the ceiling'}")

    simulator = Simulator(fence)
    simulator.add_clock(20e-9)
    simulator.add_testbench(climb)
    simulator.run()


if __name__ == "__main__":
    main()
