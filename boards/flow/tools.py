"""Finds and runs the FPGA tools."""

import os
import shutil
import subprocess
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from rbpf.spec.errors import RbpfError


def find_tool(name: str) -> str:
    """The program that the variable `NAME` points to, or else YoWASP's, or else the system's."""
    variable = name.upper().replace("-", "_")
    if chosen := os.environ.get(variable):
        if path := shutil.which(chosen):
            return os.path.abspath(path)
        raise RbpfError(f"{variable} is set to {chosen!r}, which is not a program")
    beside_python = shutil.which(f"yowasp-{name}", path=sysconfig.get_path("scripts"))
    if path := beside_python or shutil.which(f"yowasp-{name}") or shutil.which(name):
        return os.path.abspath(path)
    remedy = _REMEDIES.get(name, "pip install 'rbpf-fpga[boards]'")
    raise RbpfError(f"{name} is not installed; run `{remedy}`, or set {variable} to its path")


_REMEDIES = {
    "openFPGALoader": "sudo apt install openfpgaloader",
    "iceprog": "sudo apt install fpga-icestorm",
}


def run_tool(command: Sequence[str], folder: Path) -> None:
    """Runs in `folder`, with relative file names: YoWASP's tools cannot see every absolute one."""
    name, *arguments = command
    result = subprocess.run(
        [find_tool(name), *arguments],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
    if result.returncode:
        lines = result.stdout.strip().splitlines() or [f"exit status {result.returncode}"]
        reason = next((line for line in lines if "ERROR" in line), lines[-1])
        raise RbpfError(f"{name} failed: {reason.strip()}")
