"""Counts the C filter's instructions on an emulated Cortex-M4F."""

import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from rbpf.spec.errors import RbpfError

from .native import Run
from .program import compile_filter, find_compiler
from .script import POSE, STEP, Script

CLOCK = 168e6
"""Hz, as on an STM32F405. Each instruction counts as one cycle, which flatters the processor."""

COMPILER = "arm-none-eabi-gcc"
TARGET = ("-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-nostdlib")

_BARE = ("-ffreestanding", "-fno-tree-loop-distribute-patterns", "-Wl,--entry=filter_step")
_MEMORY = 4 << 20  # bytes: the program from the bottom, then its arguments, then the stack
_ARGUMENTS = 2 << 20
_RETURN = 0x100
_THUMB = 1


def check_tools() -> None:
    find_compiler(COMPILER)
    for module, package in (("unicorn", "unicorn"), ("elftools", "pyelftools")):
        if find_spec(module) is None:
            raise RbpfError(
                f"the Cortex-M4F emulator needs {package}; "
                "install it with `pip install unicorn pyelftools`"
            )


class Processor:
    """Holds an ELF program, and calls its functions."""

    def __init__(self, program: Path) -> None:
        from elftools.elf.elffile import ELFFile
        from elftools.elf.sections import SymbolTableSection
        from unicorn import UC_ARCH_ARM, UC_HOOK_BLOCK, UC_MODE_MCLASS, UC_MODE_THUMB, arm_const
        from unicorn.unicorn import Uc

        self.machine = Uc(UC_ARCH_ARM, UC_MODE_THUMB | UC_MODE_MCLASS)
        self.machine.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
        self.machine.mem_map(0, _MEMORY)
        self.machine.hook_add(UC_HOOK_BLOCK, self._count_block)
        self._lengths: dict[tuple[int, int], int] = {}
        self._instructions = 0
        with program.open("rb") as file:
            elf = ELFFile(file)
            for segment in elf.iter_segments("PT_LOAD"):
                self.machine.mem_write(segment["p_vaddr"], segment.data())
            (table,) = elf.iter_sections("SHT_SYMTAB")
            assert isinstance(table, SymbolTableSection)
            self._symbols = {symbol.name: symbol["st_value"] for symbol in table.iter_symbols()}

    def call(self, function: str, *arguments: int) -> int:
        """Returns the number of instructions that it took."""
        from unicorn.arm_const import UC_ARM_REG_LR, UC_ARM_REG_R0, UC_ARM_REG_SP

        for register, value in enumerate(arguments, UC_ARM_REG_R0):
            self.machine.reg_write(register, value)
        self.machine.reg_write(UC_ARM_REG_SP, _MEMORY)
        self.machine.reg_write(UC_ARM_REG_LR, _RETURN | _THUMB)
        self._instructions = 0
        self.machine.emu_start(self._symbols[function] | _THUMB, _RETURN)
        return self._instructions

    def _count_block(self, machine: object, address: int, size: int, _: object) -> None:
        """Called for each straight run of code, as a call for each instruction is too slow."""
        if (address, size) not in self._lengths:
            halfwords = iter(np.frombuffer(self.machine.mem_read(address, size), "<u2"))
            length = 0
            for halfword in halfwords:
                length += 1
                if halfword >= 0xE800:  # the first half of a 32-bit instruction
                    next(halfwords)
            self._lengths[address, size] = length
        self._instructions += self._lengths[address, size]


def run_cortex_m4(script: Script) -> Run:
    check_tools()
    with tempfile.TemporaryDirectory() as folder:
        processor = Processor(compile_filter(script.config, COMPILER, TARGET + _BARE, Path(folder)))
    processor.machine.mem_write(_ARGUMENTS, script.start)
    processor.call("filter_start", _ARGUMENTS)
    pose = _ARGUMENTS + STEP.itemsize
    poses, instructions = bytearray(), []
    for step in script.steps:
        processor.machine.mem_write(_ARGUMENTS, step.tobytes())
        instructions.append(processor.call("filter_step", _ARGUMENTS, pose))
        poses += processor.machine.mem_read(pose, POSE.itemsize)
    return Run(np.frombuffer(poses, POSE), np.array(instructions) / CLOCK)
