"""Builds a block's Verilog in Icarus, and runs its cocotb testbench."""

import json
import pickle
import shutil
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from cocotb_tools.runner import get_runner

from rbpf.rtl.verilog import emit
from rbpf.spec.config import Config
from rbpf.spec.errors import RbpfError

from . import testbench
from .blocks import component


class Result(NamedTuple):
    block: str
    cycles: int
    mismatch: str | None
    waveform: Path | None


def check(block: str, config: Config, verilog: str, folder: Path, waves: bool) -> Result:
    """Holds `verilog`, whose top module is named after the block, to the golden model."""
    if shutil.which("iverilog") is None:
        raise RbpfError(
            "the testbenches need Icarus Verilog, and there is no iverilog on PATH; install it "
            "with `sudo apt-get install iverilog` or `conda install -c conda-forge iverilog`"
        )
    folder = folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    source, report, log = folder / f"{block}.v", folder / testbench.REPORT_FILE, folder / "log.txt"
    waveform = folder / f"{block}.fst"
    for stale in (report, waveform):
        stale.unlink(missing_ok=True)
    source.write_text(verilog, encoding="utf-8")
    (folder / testbench.CONFIG_FILE).write_bytes(pickle.dumps(config))

    runner = get_runner("icarus")
    shared: dict[str, Any] = {
        "hdl_toplevel": block,
        "build_dir": folder,
        "waves": waves,
        "log_file": log,
    }
    # cocotb would parse NumPy and Amaranth afresh, to rewrite their assertions.
    variables = {testbench.BLOCK_VARIABLE: block, "COCOTB_REWRITE_ASSERTION_FILES": ""}
    # The report says what happened; cocotb's runner would exit at a mismatch.
    with suppress(SystemExit, RuntimeError):
        runner.build(sources=[source], always=True, timescale=("1ns", "1ns"), **shared)
        runner.test(testbench.__name__, extra_env=variables, **shared)
    if not report.exists():
        raise RbpfError(f"the testbench of {block} did not finish; see {log}")
    outcome = json.loads(report.read_text())
    return Result(block, outcome["cycles"], outcome["mismatch"], waveform if waves else None)


def verify(
    config: Config, folder: Path, blocks: Sequence[str], waves: bool = True
) -> Iterator[Result]:
    for block in blocks:
        yield check(block, config, emit(component(block, config), block), folder / block, waves)
