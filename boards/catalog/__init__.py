"""The supported boards. Each file here lists its own in `BOARDS`."""

import importlib
import pkgutil
from functools import cache

from rbpf.spec.errors import RbpfError, suggest

from ..board import Board


@cache
def all_boards() -> dict[str, Board]:
    files = (f"{__name__}.{module.name}" for module in pkgutil.iter_modules(__path__))
    boards = [board for file in files for board in importlib.import_module(file).BOARDS]
    return {board.name: board for board in sorted(boards, key=lambda board: board.number)}


def find_board(name: str) -> Board:
    if name not in all_boards():
        raise RbpfError(f"unknown board {name!r}; {suggest(name, all_boards())}")
    return all_boards()[name]
