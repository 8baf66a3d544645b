"""Looks for the usual mistakes in a flight."""

import logging
import os

from rbpf.sim.flights.checks import Check, diagnose
from rbpf.sim.flights.flight import RefusedFlight
from rbpf.sim.flights.logs import LogOptions, open_flight

from ._flight import warn

_log = logging.getLogger(__name__)


def check(log: str | os.PathLike[str], options: LogOptions | None = None) -> Check:
    """Compares the sensors of a log or a flight folder with each other, and never with truth.

    A mistake in the data is a finding, and raises nothing. A file that cannot be read raises.
    """
    try:
        flight, refusal = open_flight(log, options), None
    except RefusedFlight as error:
        flight, refusal = error.flight, error
    if flight.report:
        _log.info("%s", "\n".join(flight.report))
    warn(flight.notes)
    return diagnose(flight, refusal)
