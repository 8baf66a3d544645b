# amaranth: UnusedElaboratable=no
"""Components as standalone Verilog, with a port for each field."""

from collections.abc import Iterator
from typing import Any

from amaranth import Module, Signal, Value
from amaranth.back import verilog
from amaranth.lib import data, wiring

from rbpf.spec.config import Config

from .core import Core

_LINT = "/* verilator lint_off WIDTH */\n/* verilator lint_off CASEINCOMPLETE */\n"


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Value]]:
    layout = value.shape()
    if not isinstance(layout, data.Layout):
        yield name, Value.cast(value)
        return
    for key, _ in layout:
        joint = "_" if isinstance(key, str) or name[-1].isdigit() else ""
        yield from _leaves(f"{name}{joint}{key}", value[key])


def flat_ports(component: wiring.Component) -> Iterator[tuple[str, Value, bool]]:
    """Each port's name, its value and whether it is an input. `payload` is left out of names."""
    for path, member, value in component.signature.flatten(component):
        name = "_".join(str(part) for part in path if part != "payload")
        if path[-1] == "payload" and not isinstance(value.shape(), data.StructLayout):
            name += "_payload"
        for leaf, bits in _leaves(name, value):
            if len(bits):
                yield leaf, bits, member.flow is wiring.In


def emit(component: wiring.Component, name: str) -> str:
    """The same text on every run. The inner modules' names start with `name`."""
    m = Module()
    m.submodules.core = component
    ports = []
    for port_name, value, is_input in flat_ports(component):
        port = Signal(value.shape(), name=port_name)
        m.d.comb += value.eq(port) if is_input else port.eq(value)
        ports.append(port)
    return _LINT + verilog.convert(
        m, name=name, ports=ports, emit_src=False, strip_internal_attrs=True
    )


def convert(config: Config, name: str = "rbpf") -> str:
    return emit(Core(config), name)
