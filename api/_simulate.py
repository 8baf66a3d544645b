"""Writes a simulated flight."""

import os
from dataclasses import replace
from pathlib import Path

from rbpf.sim.flights.folder import write_flight
from rbpf.sim.lab.scenarios import scenario_named
from rbpf.sim.lab.simulator import fly


def simulate(
    scenario: str, folder: str | os.PathLike[str], *, seed: int = 0, seconds: float | None = None
) -> Path:
    """Writes a flight folder, with truth, and returns its path. A seed always gives one flight."""
    chosen = scenario_named(scenario)
    if seconds is not None:
        chosen = replace(chosen, seconds=seconds)
    write_flight(fly(chosen, seed), Path(folder))
    return Path(folder)
