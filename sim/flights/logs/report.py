"""Says what was found in a log, what is used and what is ignored."""

import json
import textwrap
from collections.abc import Iterator

from rbpf.spec.packets import Kind

from ..series import NANOSECONDS, Series
from .recording import Recording

_WIDTH = 100
_MOST_IGNORED = 40


def describe(found: Recording) -> Iterator[str]:
    imu = found.sensors[Kind.IMU]
    seconds = int(imu.times[-1] - imu.times[0]) / NANOSECONDS
    yield f"{found.path}: {found.format}, {seconds:.1f} s"
    streams: dict[str, Series | None] = {
        k.name.lower(): s for k, s in sorted(found.sensors.items())
    }
    for name, series in (streams | {"truth": found.truth, "onboard": found.onboard}).items():
        if series is not None:
            source = series.source.removeprefix(str(found.path)).lstrip(",/ ") or series.source
            yield f"  {name:<14}{len(series):>9,} samples {len(series) / seconds:7.1f} Hz  {source}"
    yield from (f"  {remark}" for remark in found.remarks)
    settings = [
        f"{table}.{key}={json.dumps(value, separators=(',', ':'))}"
        for table, entries in found.settings.items()
        for key, value in entries.items()
    ]
    ignored = sorted(set(found.ignored))
    if len(ignored) > _MOST_IGNORED:
        ignored[_MOST_IGNORED:] = [f"and {len(ignored) - _MOST_IGNORED} more"]
    for title, text in (("settings", " ".join(settings)), ("ignored", ", ".join(ignored))):
        if text:
            yield from textwrap.wrap(
                f"{title}: {text}",
                _WIDTH,
                initial_indent="  ",
                subsequent_indent="    ",
                break_long_words=False,
                break_on_hyphens=False,
            )
