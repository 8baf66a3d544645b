"""A core's Verilog as a running program: builds harness.cpp around it, and talks to that."""

import platform
import struct
import subprocess
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

from rbpf.spec.errors import RbpfError
from rbpf.spec.packets import ESTIMATE_FIELDS, SAMPLE_WORDS, Kind, Sample

from .cache import cached, digest
from .verilator import MAKE_VARIABLES, VERILATOR_FLAGS, find_toolchain

TOP = "rbpf"

_WRITE_SETTING, _SEND_SAMPLE, _SEND_SAMPLE_AND_READ = range(3)
_REQUEST = struct.Struct(f"=3I{SAMPLE_WORDS}i")
_ANSWER = struct.Struct(f"={len(ESTIMATE_FIELDS) + 1}q")


def build_simulator(identity: str, verilog: Callable[[], str]) -> Path:
    """The cached program for a core. `identity` must change whenever `verilog()` would."""
    toolchain = find_toolchain()
    fields = " ".join(
        f"FIELD({name}, {number.width}, {number.signed:d})"
        for name, number in ESTIMATE_FIELDS.items()
    )
    harness = {
        "fields.h": f"#define ESTIMATE_FIELDS(FIELD) {fields}\n",
        "harness.cpp": files(__package__).joinpath("harness.cpp").read_text(encoding="utf-8"),
    }
    recipe = [*toolchain.versions, platform.machine(), *VERILATOR_FLAGS, *MAKE_VARIABLES]
    return cached(
        digest([identity, *harness.values(), *recipe]),
        lambda folder: toolchain.compile(folder, TOP, {"core.v": verilog(), **harness}),
    )


def simulate(
    program: Path, writes: Iterable[tuple[int, int]], samples: Iterable[Sample], patience: int
) -> Generator[tuple[list[int], int], None, None]:
    """Each estimate's words, and the cycle on which it left.

    The next sample is not drawn until an IMU sample's estimate has been yielded, so samples may
    depend on estimates. A core that keeps a stream waiting for `patience` cycles is an error.
    """
    pipe = subprocess.PIPE
    try:
        process = subprocess.Popen([program, str(patience)], stdin=pipe, stdout=pipe, stderr=pipe)
    except OSError as error:
        raise RbpfError(
            f"{program}: cannot run the cached simulator: {error.strerror}; "
            "delete it, or set RBPF_CACHE to a folder where programs may run"
        ) from None
    assert process.stdin and process.stdout and process.stderr
    try:
        with suppress(BrokenPipeError):  # the program has ended, and says why below
            for address, word in writes:
                unused = (0,) * SAMPLE_WORDS
                process.stdin.write(_REQUEST.pack(_WRITE_SETTING, address, word, *unused))
            for kind, time, data in samples:
                action = _SEND_SAMPLE_AND_READ if kind == Kind.IMU else _SEND_SAMPLE
                process.stdin.write(_REQUEST.pack(action, kind, time, *data))
                if kind == Kind.IMU:
                    process.stdin.flush()
                    answer = process.stdout.read(_ANSWER.size)
                    if len(answer) < _ANSWER.size:
                        break
                    *words, cycle = _ANSWER.unpack(answer)
                    yield words, cycle
            else:
                return
        cause = process.stderr.read().decode(errors="replace").strip()
        raise RbpfError(f"the simulator stopped: {cause or f'exit status {process.wait()}'}")
    finally:
        process.kill()
        with suppress(BrokenPipeError), process:  # closes the pipes and reaps the process
            pass
