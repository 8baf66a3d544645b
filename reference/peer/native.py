"""Times the C filter on one core of this machine."""

import platform
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbpf.spec.errors import RbpfError

from ..quaternions import Floats
from .program import compile_filter
from .script import POSE, Script

ROUNDS = 100


class Run(NamedTuple):
    """Both have a row for each of a script's steps."""

    poses: NDArray[np.float32]
    seconds: Floats


def run_native(script: Script, *, vectorized: bool) -> Run:
    arguments = ["-march=native", f"-DVECTORIZED={vectorized:d}", "host.c"]
    if not vectorized:
        arguments.append("-fno-tree-vectorize")
    elif platform.machine() == "x86_64":
        arguments.append("-mprefer-vector-width=512")
    count = len(script.steps)
    with tempfile.TemporaryDirectory() as folder:
        program = compile_filter(script.config, "gcc", arguments, Path(folder))
        command = [str(program), str(count), str(ROUNDS)]
        ran = subprocess.run(
            command, input=script.start + script.steps.tobytes(), capture_output=True
        )
    if ran.returncode:
        raise RbpfError(f"the C filter stopped with exit status {ran.returncode}")
    poses = np.frombuffer(ran.stdout, POSE, count)
    return Run(poses, np.frombuffer(ran.stdout, np.float32, offset=poses.nbytes).astype(np.float64))
