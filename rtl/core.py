# amaranth: UnusedElaboratable=no
"""The whole filter."""

from amaranth import Module
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from rbpf.spec.config import Config

from .horizon.shell import Horizon
from .ports import ESTIMATE, SAMPLE, SETTING
from .runner import PhaseRunner
from .sequencer import Sequencer


class Core(wiring.Component):
    """Takes timestamped samples and run-time settings, and gives an estimate for each IMU sample.

    Both inputs are ready only between samples; a setting that comes in the same cycle as a sample
    applies to it. An estimate holds until it is taken, and the core then stops within one sample.
    """

    sample: stream.Interface
    setting: stream.Interface
    estimate: stream.Interface

    def __init__(self, config: Config) -> None:
        self.config = config
        super().__init__(
            {
                "sample": In(stream.Signature(SAMPLE)),
                "setting": In(stream.Signature(SETTING)),
                "estimate": Out(stream.Signature(ESTIMATE)),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        sequencer = m.submodules.sequencer = Sequencer(self.config)
        runner = m.submodules.runner = PhaseRunner(self.config)
        outer = [wiring.flipped(port) for port in (self.sample, self.setting, self.estimate)]
        sample, setting, estimate = outer
        if self.config.imu_buffer:
            horizon = m.submodules.horizon = Horizon(self.config)
            for port, name in zip(outer, ("sample", "setting", "estimate"), strict=True):
                wiring.connect(m, port, getattr(horizon, name))
            inner = horizon.filter
            sample, setting, estimate = inner.sample, inner.setting, inner.estimate
        wiring.connect(m, sample, sequencer.sample)
        wiring.connect(m, sequencer.phase, runner.phase)
        wiring.connect(m, runner.estimate, estimate)
        m.d.comb += [
            sequencer.done.eq(runner.done),
            sequencer.verdicts.eq(runner.verdicts),
            runner.step.eq(sequencer.step),
            runner.status.eq(sequencer.status),
            setting.ready.eq(sequencer.sample.ready),
            runner.setting.valid.eq(setting.valid & setting.ready),
            runner.setting.payload.eq(setting.payload),
        ]
        return m
