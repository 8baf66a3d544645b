"""Tells a log's format from its content, and hands it to that format's reader."""

import gzip
import os
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from rbpf.spec.errors import RbpfError
from rbpf.spec.packets import Kind
from rbpf.spec.toml_file import naming

from ..flight import Flight
from ..folder import read_flight
from . import ardupilot, crazyflie, px4
from .assembly import assemble
from .options import LogOptions
from .recording import Recording

FOLDER = "flight folder"
FORMATS = (
    "a flight folder, a Crazyflie uSD log, a PX4 ULog, an ArduPilot DataFlash log, a ROS bag, "
    "or a EuRoC or TUM-VI folder"
)
_GZIP = b"\x1f\x8b"
_CHUNK = 1 << 16  # bytes


def open_flight(path: str | os.PathLike[str], options: LogOptions | None = None) -> Flight:
    """The flight in a log or a flight folder. Its `report` says what was found."""
    options = options or LogOptions()
    with np.errstate(all="ignore"):  # damaged records hold any number, and are left out later
        found = _read(Path(path), options)
    if Kind.IMU not in found.sensors:
        held = f"; it has {', '.join(sorted(found.ignored)[:12])}" if found.ignored else ""
        cause = f"{path}: this {found.format} has no IMU samples, which every flight needs{held}"
        raise RbpfError("\n".join([cause, *found.notes]))
    flight = assemble(found, options, trim=found.format != FOLDER)
    is_plain = found.format == FOLDER and options == LogOptions()
    return replace(flight, report=()) if is_plain else flight


def _read(path: Path, options: LogOptions) -> Recording:
    if path.is_dir():
        return Recording.of(read_flight(path), path, FOLDER)
    if not path.exists():
        raise RbpfError(f"{path}: no such folder or file")
    notes: list[str] = []
    with _unpacked(path, notes) as file:
        found = _read_file(path, file, options)
    found.notes[:0] = notes
    return found


def _read_file(path: Path, file: Path, options: LogOptions) -> Recording:
    """`file` has the content, and `path` is the name that the user knows it by."""
    start = _start_of(file)
    for reader in (crazyflie, px4, ardupilot):
        if reader.recognizes(start):
            return reader.read(path, file)
    raise RbpfError(f"{path}: {'is in no known format' if start else 'is empty'}; give {FORMATS}")


def _start_of(path: Path) -> bytes:
    with naming(path), path.open("rb") as file:
        return file.read(_CHUNK)


@contextmanager
def _unpacked(path: Path, notes: list[str]) -> Iterator[Path]:
    """The file itself, or a temporary copy of what it holds if it is gzipped."""
    if not _start_of(path).startswith(_GZIP):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="rbpf-") as folder:
        copy = Path(folder, path.stem)
        with gzip.open(path) as packed, copy.open("wb") as unpacked:
            try:
                while chunk := packed.read1(_CHUNK):
                    unpacked.write(chunk)
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                notes.append(f"{path}: is cut short or damaged, and read up to there ({error})")
        yield copy
