"""Suggests a config for a board."""

import math
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import tomli_w

from rbpf.spec import config_file
from rbpf.spec.config import Config
from rbpf.spec.config_file import ConfigSource, load_config, parameters
from rbpf.spec.errors import RbpfError, needing_boards_extra
from rbpf.spec.files import replacing
from rbpf.spec.formats import SECOND
from rbpf.spec.presets import PRESETS


@dataclass(frozen=True, kw_only=True)
class Suggestion:
    config: Config
    toml: str
    """The same config, as a file's text."""
    clock_mhz: float
    load: float
    """The share of its cycles that the core spends, if every fix is the worst one."""
    limit: str
    """What keeps the particles from being more."""
    resources: dict[str, int]
    """Estimated, with the serial link, under the keys of build.json."""
    capacity: dict[str, int]


def size(
    board: str,
    imu_rate: float,
    config: ConfigSource = "default",
    *,
    fix_rate: float = 50,
    clock_mhz: float | None = None,
    output: str | os.PathLike[str] | None = None,
) -> Suggestion:
    """The most particles that fit `board` and keep up with the rates, which are in Hz.

    `particles`, `lanes`, `fold` and `covariance_units` are chosen, and the rest is `config`'s.
    """
    from rbpf.boards.catalog import find_board  # Amaranth is slow to import
    from rbpf.boards.design import board_pll, default_mhz
    from rbpf.boards.sizing.search import Demand, largest_config

    with needing_boards_extra():
        target = find_board(board)
    base = load_config(config)
    if not 0 < imu_rate < math.inf:
        raise RbpfError(f"imu-rate: expected a rate above 0 Hz, not {imu_rate}")
    if not 0 <= fix_rate < math.inf:
        raise RbpfError(f"fix-rate: expected a rate of 0 Hz or more, not {fix_rate}")
    mhz = board_pll(target, default_mhz(target) if clock_mhz is None else clock_mhz).mhz
    demand = Demand(clock_hz=mhz * SECOND, imu_rate=imu_rate, fix_rate=fix_rate)
    with replacing(Path(os.devnull if output is None else output)) as draft:
        choice = largest_config(base, target.part, demand)
        text = _as_toml(choice.config)
        draft.write_text(text, encoding="utf-8")
    return Suggestion(
        config=choice.config,
        toml=text,
        clock_mhz=mhz,
        load=choice.load,
        limit=choice.limit,
        resources=choice.area,
        capacity=dict(target.part.capacity),
    )


def _as_toml(config: Config) -> str:
    """Every parameter, and the settings that differ from those that a file starts with."""
    document: dict[str, Any] = {"version": config_file.VERSION, **parameters(config)}
    del document["terrain_map"]
    if config.terrain_map:
        document["terrain_map"] = asdict(config.terrain_map)
    for key, value in config.settings.items():
        if value != PRESETS["default"].settings[key]:
            table, name, *axis = key.split(".")
            entries = document.setdefault(table, {})
            if axis:  # a vector is given whole, and would otherwise imply that it is known
                settings = config.settings.items()
                entries[name] = [v for k, v in settings if k.startswith(f"{table}.{name}.")]
                if (known := f"{table}.knows_{name}") in config.settings:
                    entries[f"knows_{name}"] = config.settings[known]
            else:
                entries[name] = value
    return tomli_w.dumps(document)
