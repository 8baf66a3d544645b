"""Turns a config's routines into the contents of the covariance unit's memories."""

import heapq
import itertools
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from amaranth.lib import data

from rbpf.spec.config import Config
from rbpf.spec.phases import Phase
from rbpf.spec.settings import binary32

from . import instructions
from .catalogue import Writer, writers
from .instructions import LEAST_INDEX_BITS, Opcode
from .real import Node
from .routine import MATRICES, Routine
from .schedule import Issue, schedule

Register = tuple[int, int]
"""A bank, and an index in it."""
_SINK = 0  # the index that an idle unit writes


@dataclass(frozen=True)
class Program:
    layout: data.StructLayout
    words: list[dict[str, Any]]
    entries: dict[Phase, int]
    cycles: dict[Phase, int]
    """From a routine's first instruction until its last result is in place."""
    banks: list[list[int]]
    """Each unit's registers at power-up. Only the constants among them matter."""
    variables: dict[str, Register]


class _Registers:
    def __init__(self, units: int) -> None:
        self.banks = [[0] for _ in range(units)]
        self.variables: dict[str, Register] = {}
        self._constants: dict[float, Register] = {}
        self._turns = itertools.cycle(range(units))

    def add(self, bank: int, value: float = 0.0) -> Register:
        self.banks[bank].append(binary32(value))
        return bank, len(self.banks[bank]) - 1

    def variable(self, name: str) -> Register:
        if name not in self.variables:
            self.variables[name] = self.add(next(self._turns) if name.startswith(MATRICES) else 0)
        return self.variables[name]

    def leaf(self, node: Node) -> Register:
        if node.variable is not None:
            return self.variable(node.variable)
        assert node.constant is not None
        if node.constant not in self._constants:
            self._constants[node.constant] = self.add(len(self.banks) - 1, node.constant)
        return self._constants[node.constant]


def _allocate(
    issues: list[Issue], registers: _Registers, spare: list[list[int]]
) -> dict[Node, Register]:
    """A register for each result. `spare` holds each bank's, and grows when they run out."""
    last_reader = {operand: issue for issue in issues for operand in issue.node.operands}
    places: dict[Node, Register] = {}
    borrowed: set[Node] = set()
    for issue in issues:
        for operand in dict.fromkeys(issue.node.operands):
            if operand.opcode is None:
                places[operand] = registers.leaf(operand)
            elif operand in borrowed and last_reader[operand] is issue:
                heapq.heappush(spare[places[operand][0]], places[operand][1])
        if issue.variable is not None:
            places[issue.node] = registers.variable(issue.variable)
        elif issue.node.opcode is not Opcode.STORE:
            free = spare[issue.unit]
            index = heapq.heappop(free) if free else registers.add(issue.unit)[1]
            places[issue.node] = issue.unit, index
            borrowed.add(issue.node)
    return places


def _slot(node: Node, places: dict[Node, Register]) -> dict[str, Any]:
    a, b, c = ({"bank": places[x][0], "index": places[x][1]} for x in node.operands)
    return {
        "a": a,
        "b": {"index": node.port} if node.opcode in (Opcode.LOAD, Opcode.SETTING) else b,
        "c": c,
        "target": node.port if node.opcode is Opcode.STORE else places[node][1],
        "negate_product": node.negate_product,
        "negate_addend": node.negate_addend,
    }


def _encode(
    issues: list[Issue], places: dict[Node, Register], units: int, cycles: int
) -> list[dict[str, Any]]:
    words: dict[int, dict[str, Any]] = defaultdict(lambda: {"slots": [{"target": _SINK}] * units})
    for issue in issues:
        words[issue.cycle]["slots"][issue.unit] = _slot(issue.node, places)
        if issue.unit == 0:
            words[issue.cycle]["opcode"] = issue.node.opcode
    for cycle, following in itertools.pairwise([*(sorted(words) or [0]), cycles]):
        assert following - cycle - 1 <= instructions.MOST_PAUSE
        words[cycle] |= {"pause": following - cycle - 1, "last": following == cycles}
    return [words[cycle] for cycle in sorted(words)]


@lru_cache(maxsize=8)
def assemble(config: Config) -> Program:
    units = config.covariance_units
    registers = _Registers(units)
    spare: list[list[int]] = [[] for _ in range(units)]
    words: list[dict[str, Any]] = []
    placed: dict[Writer, tuple[int, int]] = {}
    entries, lengths = {}, {}
    for phase, write in writers(config).items():
        if write not in placed:
            routine = Routine(config)
            write(routine)
            issues = schedule(routine, units, lambda name: registers.variable(name)[0])
            cycles = max((issue.end for issue in issues), default=1)
            placed[write] = len(words), cycles
            words += _encode(issues, _allocate(issues, registers, spare), units, cycles)
        entries[phase], lengths[phase] = placed[write]
    index_bits = max(LEAST_INDEX_BITS, *((len(bank) - 1).bit_length() for bank in registers.banks))
    layout = instructions.word(units, index_bits)
    return Program(layout, words, entries, lengths, registers.banks, registers.variables)
