"""Reads text and TOML as editors and spreadsheets save them."""

import codecs
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import RbpfError

LARGEST_TOML = 1 << 20  # bytes
_MARKS = {  # UTF-32's little-endian mark starts with UTF-16's, so it goes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_PLAIN = _FULL_WIDTH | str.maketrans(
    {"“": '"', "”": '"', "‘": "'", "’": "'", "−": "-", "\xa0": " ", "\u200b": None, "\x1a": None}
)
FENCE = "```"  # left around text that was copied from a Markdown page
_HINTS = {
    r"=\s*[-+]?\d+,\d": "write decimals with a point",
    r"=\s*[-+]?\.\d": "write a 0 before the point",
    r"=\s*[A-Za-z]": "put text in double quotes",
    r"^\s*(;|//)": "start a comment with #",
    r"^\s*[\w.]+\s*:": "write key = value",
}


def encoding_of(start: bytes) -> str:
    """The encoding of a file that begins with these bytes."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if len(start) >= 2 and start[:2].count(0) == 1:  # UTF-16 without a mark
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def plain(text: str) -> str:
    """Undoes a word processor's quotes and minus signs, and full-width or invisible characters."""
    return text if text.isascii() and "\x1a" not in text else text.translate(_PLAIN)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name before the message of any failure in the block."""
    try:
        yield
    except RbpfError as error:
        raise RbpfError(f"{path}: {error}") from None
    except OSError as error:
        raise RbpfError(f"{path}: cannot read: {error.strerror}") from None


def read_toml(path: Path, version: int) -> dict[str, Any]:
    """The file's keys in lower case, less its `version`, which must be at most the given one."""
    with naming(path):
        with path.open("rb") as file:
            raw = file.read(LARGEST_TOML + 1)
        if len(raw) > LARGEST_TOML:
            raise RbpfError("is over 1 MiB, too large to be a TOML file of settings")
        # Every key and value is ASCII, so bytes in another code page can only be in comments.
        text = plain(raw.decode(encoding_of(raw), errors="replace"))
        lines = [_tidy(line) for line in re.split(r"\r*\n|\r", text)]
        try:
            document = _lower_keys(tomllib.loads("\n".join(lines)))
        except RecursionError:
            raise RbpfError("not valid TOML: nested too deeply") from None
        except ValueError as error:
            raise RbpfError(_explain(str(error), lines)) from None
        if not text.strip():
            raise RbpfError(f"is empty; for the defaults, write `version = {version}` in it")
        stated = document.pop("version", 1)
        if type(stated) is not int or stated < 1:
            raise RbpfError(f"version: expected a whole number such as {version}, not {stated!r}")
        if stated > version:
            raise RbpfError(f"is version {stated}, and this rbpf reads {version}; upgrade rbpf")
    return document


def _tidy(line: str) -> str:
    if line.startswith(FENCE):
        return ""
    return re.sub(r"(?i)=\s*(true|false)\b", lambda found: found[0].lower(), line)


def _lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name in lowered:
            raise RbpfError(f"'{name}' is given twice, in different spellings")
        lowered[name] = _lower_keys(value) if isinstance(value, dict) else value
    return lowered


def _explain(message: str, lines: list[str]) -> str:
    place = re.search(r"at line (\d+)", message)
    line = lines[int(place[1]) - 1 if place else -1].strip()[:80]
    hints = [f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line)]
    return f"not valid TOML: {message}" + (f": {line!r}" if line else "") + "".join(hints[:1])
