"""Runs the programs that users would."""

import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
STRICT_C = (
    *("-std=c99", "-O2", "-Werror", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wshadow"),
    *("-Wsign-conversion", "-Wdouble-promotion", "-Wcast-qual", "-Wundef", "-Wmissing-prototypes"),
)


def run(folder, *command, **options):
    """The program's output. Its failure fails the test, with the end of what it said."""
    ran = subprocess.run(
        [str(word) for word in command], cwd=folder, capture_output=True, text=True, **options
    )
    assert ran.returncode == 0, f"{command[0]} failed:\n{ran.stdout[-2000:]}{ran.stderr[-3000:]}"
    return ran.stdout
