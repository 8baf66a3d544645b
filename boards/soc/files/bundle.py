"""Which files an interface calls for."""

from rbpf.rtl.core import Core
from rbpf.rtl.verilog import convert, emit
from rbpf.spec.config import Config

from ..hardware.peripheral import Peripheral
from ..interface import Interface
from .c_headers import c_files
from .fusesoc import core_file
from .svd import svd


def verilog(config: Config, interface: Interface, name: str) -> str:
    if interface.bare:
        return convert(config, name)
    domains = ("sync", "bus") if interface.bus_clock else ()
    return emit(Peripheral(Core(config), config, interface), name, domains)


def companions(config: Config, interface: Interface, name: str, version: str) -> dict[str, str]:
    """Texts by file name."""
    software = {} if interface.bare else c_files(config, name, with_driver=bool(interface.bus))
    if interface.bus:
        software[f"{name}.svd"] = svd(config, interface, name)
    return {f"{name}.core": core_file(name, version, software), **software}
