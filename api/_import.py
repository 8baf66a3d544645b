"""Turns a log into a flight folder."""

import os
from dataclasses import dataclass
from pathlib import Path

from rbpf.sim.flights.folder import FILES, write_flight
from rbpf.sim.flights.logs import LogOptions, check_outputs, open_flight
from rbpf.spec.errors import RbpfError
from rbpf.spec.files import real_path

from ._flight import warn


@dataclass(frozen=True, kw_only=True)
class Imported:
    report: tuple[str, ...]
    """Lines that say what was found in the log, what is used and what is ignored."""
    notes: tuple[str, ...]
    """What was wrong with the log. Each is also logged as a warning."""


def import_log(
    log: str | os.PathLike[str], output: str | os.PathLike[str], options: LogOptions | None = None
) -> Imported:
    """Writes the flight in `log`, whose format is told from its content, to the folder `output`."""
    folder = Path(output)
    if real_path(folder) == real_path(log):
        raise RbpfError(f"{folder}: is the log itself; choose another folder")
    check_outputs([folder / name for name in FILES], Path(log), options)
    flight = open_flight(log, options)
    warn(flight.notes)
    write_flight(flight, folder)
    return Imported(report=flight.report, notes=flight.notes)
