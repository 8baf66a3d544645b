"""Writes a core's Verilog and its data sheet."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rbpf.spec.config_file import ConfigSource, load_config
from rbpf.spec.files import make_folder, write_files

from ._datasheet import describe, ports
from ._datasheet_page import render
from ._module_name import check_module_name


@dataclass(frozen=True, kw_only=True)
class Generated:
    verilog: Path
    json: Path
    datasheet: Path
    facts: dict[str, Any]
    """What the JSON file holds."""


def generate(
    config: ConfigSource, folder: str | os.PathLike[str], *, name: str = "rbpf"
) -> Generated:
    """Writes `name`.v, .json and .md in `folder`, with the same bytes on every run."""
    from rbpf.rtl.verilog import convert  # Amaranth is slow to import

    core = load_config(config)
    check_module_name(name, [port["name"] for port in ports()])
    make_folder(Path(folder))
    facts = describe(core, name)
    verilog, data, page = (Path(folder, f"{name}.{suffix}") for suffix in ("v", "json", "md"))
    write_files(
        {
            verilog: convert(core, name),
            data: json.dumps(facts, indent=2) + "\n",
            page: render(facts),
        }
    )
    return Generated(verilog=verilog, json=data, datasheet=page, facts=facts)
