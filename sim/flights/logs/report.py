"""Says what was found in a log, what is used and what is ignored."""

import json
import re
import textwrap
from collections.abc import Iterator

from rbpf.spec.packets import Kind

from ..series import NANOSECONDS, Series, seconds_text
from .recording import Recording

_WIDTH = 100


def describe(found: Recording) -> Iterator[str]:
    imu = found.sensors[Kind.IMU]
    seconds = int(imu.times[-1] - imu.times[0]) / NANOSECONDS
    first = seconds_text(imu.times[0], 3)
    yield f"{found.path}: {found.format}, {seconds:.1f} s from t = {first} s"
    streams: dict[str, Series | None] = {
        k.name.lower(): s for k, s in sorted(found.sensors.items())
    }
    for name, series in (streams | {"truth": found.truth, "onboard": found.onboard}).items():
        if series is not None:
            source = found.name_of(series)
            yield f"  {name:<14}{len(series):>9,} samples {len(series) / seconds:7.1f} Hz  {source}"
    yield from (f"  {remark}" for remark in dict.fromkeys(found.remarks))
    settings = [
        f"{table}.{key}={json.dumps(value, separators=(',', ':'))}"
        for table, entries in found.settings.items()
        for key, value in entries.items()
    ]
    names = {*found.ignored}
    ignored = sorted(name for name in names if re.sub(r"/\d$", "", name) not in names - {name})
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
