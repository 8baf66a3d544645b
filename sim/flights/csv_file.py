"""Reads a series from CSV as loggers and spreadsheets save it, and writes one plainly."""

import io
import math
import re
from array import array
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TextIO

import numpy as np

from rbpf.spec.errors import RbpfError
from rbpf.spec.toml_file import FENCE, encoding_of, plain

from .csv_header import TIME, Header, find_header, split, with_units_row
from .series import Series, decimals_for, seconds_text

LONGEST_LINE = 1 << 16  # characters
_LATEST_TIME = 2**62  # ns, the year 2116; differences of times then fit in 64 bits
_ROWS_AT_ONCE = 4096
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|//|%)')  # but not a spreadsheet's #REF!
_NO_VALUE = {"", "na", "n/a", "#n/a", "null", "none"}


def read_series(
    path: Path, units: Mapping[str, str], optional: Sequence[Sequence[str]] = ()
) -> tuple[Series, list[str]]:
    """The time and the columns in `units`, and notes on what was not used.

    An empty cell reads as NaN. Rows are numbered as an editor numbers lines.
    """
    try:
        with path.open("rb") as raw:
            encoding = encoding_of(raw.peek(4))
            # Bytes in another code page do no harm in a title, and in a number are refused.
            lines = _lines(io.TextIOWrapper(raw, encoding, errors="replace"))
            header = find_header(lines, units, optional)
            columns = tuple(name for name in units if name in header.places)
            series = _read_rows(str(path), lines, header, columns)
    except RbpfError as error:
        joint = "," if str(error).startswith("row ") else ":"
        raise RbpfError(f"{path}{joint} {error}") from None
    except OSError as error:
        raise RbpfError(f"{path}: cannot read: {error.strerror}") from None
    unused = ", ".join(map(repr, header.unused))
    return series, [f"{path}: columns not used: {unused}"] if unused else []


def write_series(path: Path, series: Series, formats: Sequence[str] | None = None) -> None:
    """`formats` has a %-format for each column; without it, values are written in full."""
    template = ",".join(["%s", *(formats or ["%r"] * len(series.columns))]) + "\n"
    decimals = decimals_for(series.times)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join([TIME, *series.columns]) + "\n")
        for start in range(0, len(series), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            for time, row in zip(series.times[part], series.values[part].tolist(), strict=True):
                file.write(template % (seconds_text(time, decimals), *row))


def _lines(file: TextIO) -> Iterator[tuple[int, str]]:
    for row, line in enumerate(iter(lambda: file.readline(LONGEST_LINE + 1), ""), 1):
        if len(line) > LONGEST_LINE:
            raise RbpfError(f"row {row}: is over {LONGEST_LINE} characters long; is this CSV?")
        line = plain(line).replace("\ufeff", "").strip("\n\0")
        if line.strip(',;|"\t ') and not line.startswith(FENCE):
            yield row, line


def _read_rows(
    source: str, lines: Iterator[tuple[int, str]], header: Header, columns: tuple[str, ...]
) -> Series:
    times, rows, values = array("q"), array("q"), array("d")
    numbers = _Numbers()
    last_place = max(header.places.values())
    for row, line in lines:
        if _COMMENT.match(line):
            continue
        try:
            cells = split(line.partition(" #")[0] if '"' not in line else line, header.delimiter)
            if cells == header.cells:
                continue  # logs that were joined end to end
            if len(cells) <= last_place or "".join(cells[len(header.cells) :]).strip():
                raise RbpfError(_miscount(cells, header))
            if not rows and (explained := with_units_row(header, cells)):
                header = explained
                continue
            times.append(numbers.time(cells[header.places[TIME]], header.time_exponent))
            values.extend([numbers.value(name, cells[header.places[name]]) for name in columns])
        except RbpfError as error:
            raise RbpfError(f"row {row}: {error}") from None
        rows.append(row)
    table = np.asarray(values, np.float64).reshape(-1, len(columns))
    return Series(source, np.asarray(times, np.int64), columns, table, np.asarray(rows, np.int64))


def _miscount(cells: list[str], header: Header) -> str:
    message = f"has {len(cells)} cells, and the header has {len(header.cells)}"
    if len(cells) > len(header.cells) and header.delimiter == ",":
        message += "; with decimal commas, put semicolons between the cells"
    return message


class _Numbers:
    """Reads a file's numbers, which may have decimal points or decimal commas.

    A file with both is refused: one of the two groups thousands, and 1.234 could be either.
    """

    def __init__(self) -> None:
        self._first_with: dict[str, str] = {}

    def value(self, name: str, cell: str) -> float:
        return self._parse(name, cell)[0]

    def time(self, cell: str, exponent: int) -> int:
        value, text = self._parse(TIME, cell)
        if not math.isfinite(value):
            raise RbpfError(f"t is {cell.strip() or 'empty'}, and every row needs a time")
        if abs(value) * 10**exponent >= _LATEST_TIME:
            unit = "ms" if abs(value) < 1e14 else "us" if abs(value) < 1e17 else "ns"
            raise RbpfError(
                f"t is {cell.strip()}, which is too large; if that is in {unit}, "
                f"name the column 't [{unit}]'"
            )
        return round(Decimal(text).scaleb(exponent)) if value else 0

    def _parse(self, name: str, cell: str) -> tuple[float, str]:
        text = cell.replace(",", ".")
        try:
            value = float(text)
        except ValueError:
            if cell.strip().lower() in _NO_VALUE:
                return math.nan, text
            hint = "; remove the thousands separators" if text.count(".") > 1 else ""
            raise RbpfError(f"{name} is {cell.strip()[:40]!r}, not a number{hint}") from None
        if "." in text:
            self._first_with.setdefault("," if "," in cell else ".", cell)
            if len(self._first_with) > 1:
                one, other = (example.strip() for example in self._first_with.values())
                raise RbpfError(
                    f"{name} is {other}, but an earlier number is {one}; "
                    "use one decimal mark, and no thousands separators"
                )
        return value, text
