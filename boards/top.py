"""Puts a `System` on a board's pins."""

from typing import Any

from amaranth import ClockDomain, Elaboratable, Module
from amaranth.build import Attrs, Pins, PinsN, Resource, Subsignal
from amaranth.lib import cdc, io

from .board import Board, ResourceName
from .pll import Pll
from .system import System


def _port(platform: Any, resource: ResourceName) -> Any:
    port = platform.request(*resource[:2], dir="-")
    return getattr(port, resource[2]) if len(resource) == 3 else port


class Top(Elaboratable):
    def __init__(self, board: Board, pll: Pll, system: System) -> None:
        self._board = board
        self._pll = pll
        self._system = system

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sync = ClockDomain()
        m.submodules.pll = pll = self._pll
        m.submodules.system = system = self._system

        m.submodules.button = button = io.Buffer("i", _port(platform, self._board.reset_button))
        m.submodules.reset = cdc.ResetSynchronizer(button.i | ~pll.locked)

        uart = platform.request("uart", 0, dir="-")
        m.submodules.rx = rx = io.Buffer("i", uart.rx)
        m.submodules.tx = tx = io.Buffer("o", uart.tx)
        m.d.comb += [system.rx.eq(rx.i), tx.o.eq(system.tx)]

        for n, resource in enumerate(self._board.leds):
            m.submodules[f"led{n}"] = led = io.Buffer("o", _port(platform, resource))
            m.d.comb += led.o.eq(system.leds[n])

        if system.imu_rate:
            self._connect_imu(m, platform)
        return m

    def _connect_imu(self, m: Module, platform: Any) -> None:
        board, spi = self._board, self._system.spi
        wires = (
            ("select", PinsN, "o", spi.select),
            ("copi", Pins, "o", spi.copi),
            ("cipo", Pins, "i", spi.cipo),
            ("clock", Pins, "o", spi.clock),
            ("interrupt", Pins, "i", self._system.interrupt),
        )
        subsignals = [
            Subsignal(name, pins(pin, dir=direction, conn=board.imu_connector))
            for (name, pins, direction, _), pin in zip(wires, board.imu_pins.split(), strict=True)
        ]
        standard = Attrs(**board.part.family.io_standard)
        platform.add_resources([Resource("imu", 0, *subsignals, standard)])
        ports = platform.request("imu", 0, dir="-")
        for name, _, direction, signal in wires:
            m.submodules[f"imu_{name}"] = pin = io.Buffer(direction, getattr(ports, name))
            m.d.comb += pin.o.eq(signal) if direction == "o" else signal.eq(pin.i)
