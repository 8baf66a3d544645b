"""A LiteX SoC with a PicoRV32 and a core on its Wishbone bus.

    python examples/soc/litex_soc.py examples/soc/small.toml -o build/litex

This writes the SoC's Verilog, its memory map and the core's driver, and runs no FPGA tool. For a
real board, copy `Rbpf` and `add_rbpf` into its target in litex-boards.
"""

import argparse
from pathlib import Path

from litex.build.generic_platform import Pins, Subsignal
from litex.build.io import CRG
from litex.build.lattice import LatticeECP5Platform
from litex.gen import LiteXModule
from litex.soc.integration.export import get_csr_json
from litex.soc.integration.soc import SoCRegion
from litex.soc.integration.soc_core import SoCCore
from litex.soc.interconnect import wishbone
from litex.soc.interconnect.csr_eventmanager import EventManager, EventSourceLevel
from migen import ClockSignal, Instance, ResetSignal

from rbpf import api

PINS = [  # of a ULX3S
    ("clk25", 0, Pins("G2")),
    ("serial", 0, Subsignal("tx", Pins("L4")), Subsignal("rx", Pins("M1"))),
]


class Rbpf(LiteXModule):
    def __init__(self, module):
        self.bus = bus = wishbone.Interface(data_width=32, address_width=32, addressing="word")
        self.ev = EventManager()
        self.ev.irq_line = EventSourceLevel(name="core")
        self.ev.finalize()
        self.specials += Instance(
            module,
            name=f"{module}_core",
            i_clk=ClockSignal(),
            i_rst=ResetSignal(),
            i_wb_cyc=bus.cyc,
            i_wb_stb=bus.stb,
            i_wb_we=bus.we,
            i_wb_adr=bus.adr[:10],
            i_wb_sel=bus.sel,
            i_wb_dat_w=bus.dat_w,
            o_wb_dat_r=bus.dat_r,
            o_wb_ack=bus.ack,
            o_irq=self.ev.irq_line.trigger,
        )


def add_rbpf(soc, config, folder, name="rbpf", origin=0x9000_0000):
    """Firmware reaches the core with `rbpf_mapped((void *)RBPF_BASE)`."""
    generated = api.generate(config, folder, name=name, bus="wishbone")
    soc.platform.add_source(str(generated.verilog.resolve()))
    core, size = Rbpf(name), generated.facts["register_map"]["bytes"]
    soc.add_module(name, core)
    soc.bus.add_slave(name, core.bus, SoCRegion(origin=origin, size=size, cached=False))
    soc.irq.add(name, use_loc_if_exists=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("config", help="a preset or a TOML file")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the folder to write")
    parser.add_argument("--rom", help="a program for the processor, as a raw binary")
    arguments = parser.parse_args()

    platform = LatticeECP5Platform("LFE5U-85F-6BG381C", PINS, toolchain="trellis")
    soc = SoCCore(
        platform,
        clk_freq=25e6,
        cpu_type="picorv32",
        integrated_rom_size=0x8000,
        integrated_rom_init=arguments.rom or [],
    )
    soc.crg = CRG(platform.request("clk25"))
    try:
        add_rbpf(soc, arguments.config, arguments.output / "rbpf")
    except api.RbpfError as error:
        parser.error(str(error))
    soc.build(build_dir=arguments.output / "gateware", build_name="soc", run=False)
    memory_map = get_csr_json(soc.csr_regions, soc.constants, soc.mem_regions)
    (arguments.output / "csr.json").write_text(memory_map)


if __name__ == "__main__":
    main()
