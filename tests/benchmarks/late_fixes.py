"""EuRoC's `position` scenario with its fixes 200 ms late, beside an EKF that rewinds for them.

The EKF is told the true starting pose, and the core is not. Exits with 1 if any flight misses.
Run it as `PYTHONPATH=tests python -m benchmarks.late_fixes`.
"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from tabulate import tabulate

from rbpf.reference.rewinding_ekf import RewindingEkf
from rbpf.sim.engines.catalogue import ENGINES, engine_named
from rbpf.sim.engines.estimates import estimate_flight
from rbpf.sim.engines.models import FloatEngine
from rbpf.sim.flights.feed import extended, feed_for
from rbpf.sim.flights.flight import Flight
from rbpf.sim.flights.folder import read_flight
from rbpf.sim.flights.series import NANOSECONDS
from rbpf.sim.lab.scores import Errors, score
from rbpf.spec.packets import Kind
from rbpf.spec.presets import PRESETS

from .euroc import FLIGHTS, ROOT, SHARED, Study

DELAY = 0.2  # s
TARGET = 1.1


def with_late_fixes(flight: Flight, delay: float = DELAY) -> Flight:
    fixes = flight.sensors[Kind.POSITION]
    fixes = replace(fixes, times=fixes.times + round(delay * NANOSECONDS))
    settings = {**flight.settings, "position": {**flight.settings["position"], "delay": delay}}
    return replace(flight, sensors={**flight.sensors, Kind.POSITION: fixes}, settings=settings)


def errors(flight: Flight, engine: str, since: float | None = None) -> tuple[Errors, Errors]:
    """Those of `default` on an engine, and those of the rewinding EKF."""
    config = extended(PRESETS["default"], flight)
    start = {
        "position": flight.truth.pick(["x", "y", "z"])[0].tolist(),
        "attitude": flight.truth.pick(["qw", "qx", "qy", "qz"])[0].tolist(),
    }
    told = replace(config, settings=config.settings.updated({"start": start}))
    runs = ((engine_named(engine), config), (FloatEngine(RewindingEkf), told))
    ours, rewinding = (
        score(estimate_flight(runner, feed_for(flight, core)), flight.truth, since)
        for runner, core in runs
    )
    return ours, rewinding


def rows(arguments: argparse.Namespace) -> Iterator[list]:
    study = Study(arguments.shared, ROOT / "build" / "accuracy")
    for name in arguments.flights:
        folder, _ = study.flight(name, "position", arguments.seed)
        ours, rewinding = errors(with_late_fixes(read_flight(folder)), arguments.engine)
        ratio = ours.position / rewinding.position
        print(f"{name}: {ratio:.3f}", file=sys.stderr)
        yield [name, ours.position, rewinding.position, ratio]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engine", choices=ENGINES, default="rtl")
    parser.add_argument("--flights", nargs="+", choices=FLIGHTS, default=FLIGHTS)
    parser.add_argument("--seed", type=int, default=0, help="of the aiding and the room's angle")
    parser.add_argument("--shared", type=Path, default=SHARED, help="holds study/ and flights/")
    arguments = parser.parse_args()
    if not (arguments.shared / "flights" / "euroc").is_dir():
        sys.exit(f"{arguments.shared}: no flights/euroc here; give the folder with --shared")
    table = list(rows(arguments))
    titles = ["Flight", "Position, m", "Rewinding EKF, m", "Ratio"]
    print(tabulate(table, titles, "github", floatfmt=("", ".4f", ".4f", ".3f")))
    met = sum(row[-1] <= TARGET for row in table)
    print(f"\n{met} of {len(table)} are within {TARGET} with the {arguments.engine} engine.")
    return int(met < len(table))


if __name__ == "__main__":
    sys.exit(main())
