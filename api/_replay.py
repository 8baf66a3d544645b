"""Runs a flight through the filter."""

import logging
import os
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Never

from tqdm import tqdm

from rbpf.sim.engines.catalogue import engine_named
from rbpf.sim.engines.engine import Engine
from rbpf.sim.engines.estimates import estimate_flight, totals, write_estimates
from rbpf.sim.flights.feed import feed_for
from rbpf.sim.flights.folder import FILES, read_flight
from rbpf.sim.flights.series import NANOSECONDS, Floats, Series
from rbpf.sim.lab.scores import Errors, score
from rbpf.spec.config_file import ConfigSource, load_config
from rbpf.spec.errors import RbpfError
from rbpf.spec.files import replacing

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False)
class Replay:
    estimates: Mapping[str, Floats] = field(repr=False)
    """Each column of the estimates file, `t` included, with a value for every IMU sample."""
    errors: Errors | None
    """None without truth."""
    counters: Mapping[str, int]
    """`refused`, `restarts`, `late`, `ignored` and `gaps`, over the whole flight."""
    notes: tuple[str, ...]
    """What was left out of the flight, and what went wrong. Each is also logged as a warning."""
    cycles: int | None
    """Clock cycles, from an engine that counts them."""
    elapsed: float
    """Seconds that the engine ran for, without its build."""


def replay(
    flight: str | os.PathLike[str],
    config: ConfigSource = "default",
    *,
    engine: str | Engine = "rtl",
    output: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    since: float | None = None,
    progress: bool = False,
) -> Replay:
    """Runs a flight folder through the `rtl`, `golden` or `float` engine.

    `output` is a CSV file for the estimates, and `plot` a PNG, SVG or PDF file. Errors count from
    `since` seconds into the flight: by default 20, or half-way through a shorter flight.
    """
    folder = Path(flight)
    runner = engine_named(engine) if isinstance(engine, str) else engine
    core = load_config(config)
    if since is not None and not since >= 0:
        raise RbpfError(f"since: expected 0 or more seconds, not {since}")
    _check_outputs(folder, [Path(path) for path in (output, plot) if path is not None])
    if plot is not None:
        from rbpf.sim.lab.plot import draw, format_of  # matplotlib is slow to import

        plot_format = format_of(Path(plot))
    recorded = read_flight(folder)
    feed = feed_for(recorded, core)
    for note in feed.notes:
        _log.warning("%s", note)

    with ExitStack() as drafts:
        csv_draft, plot_draft = (
            None if path is None else drafts.enter_context(replacing(Path(path)))
            for path in (output, plot)
        )
        runner.prepare(feed.config)
        started = time.perf_counter()
        with _progress_bar(len(feed.imu), progress) as bar:
            estimates = estimate_flight(runner, feed, bar.update)
        elapsed = time.perf_counter() - started
        if csv_draft:
            write_estimates(csv_draft, estimates)
        if plot_draft:
            title = f"{folder.resolve().name}: {core.model}, {core.particles} particles"
            draw(recorded, estimates, title).savefig(plot_draft, format=plot_format)

    errors = None if recorded.truth is None else score(estimates, recorded.truth, since)
    troubles = _troubles(estimates, feed.imu)
    if recorded.truth is not None and errors is None:
        troubles.append("no errors, as no valid estimate meets the truth in the scored time")
    for note in troubles:
        _log.warning("%s", note)
    columns = dict(zip(estimates.columns, estimates.values.T, strict=True))
    return Replay(
        estimates={"t": estimates.times / NANOSECONDS, **columns},
        errors=errors,
        counters=totals(estimates),
        notes=(*feed.notes, *troubles),
        cycles=runner.cycles,
        elapsed=elapsed,
    )


def _check_outputs(folder: Path, outputs: list[Path]) -> None:
    places = [path.resolve() for path in outputs]
    if len(set(places)) < len(places):
        raise RbpfError(f"{outputs[0]}: is named for both the estimates and the plot")
    for path in outputs:
        if path.parent.resolve() == folder.resolve() and path.name.lower() in FILES:
            raise RbpfError(f"{path}: is one of the flight's own files; choose another name")


def _progress_bar(samples: int, shown: bool) -> "tqdm[Never]":
    interval = 0.2 if sys.stderr.isatty() else 10.0  # seconds; a log file keeps every update
    return tqdm(
        total=samples,
        desc="replaying",
        unit=" samples",
        mininterval=interval,
        leave=not sys.stderr.isatty(),
        disable=not shown,
    )


def _troubles(estimates: Series, imu: Series) -> list[str]:
    started, saturated = estimates.pick(["started", "saturated"]).T > 0
    notes = []
    if not started.any():
        notes.append(
            "the filter never started, so no estimate is valid; "
            "it needs 0.1 s of IMU samples, and a position fix or 50 ranges"
        )
    if saturated.any():
        notes.append(f"{imu.place(saturated.argmax())}: a number in the core saturated by here")
    return notes
