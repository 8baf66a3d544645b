"""The folder in which the tools run."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rbpf.spec.errors import RbpfError
from rbpf.spec.files import make_folder

WORK = "rbpf-work"


@contextmanager
def workspace(output: Path) -> Iterator[Path]:
    """A folder inside `output`, held by this run alone. It stays, for the sake of its logs."""
    folder = output / WORK
    make_folder(output)
    make_folder(folder)
    with (folder / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RbpfError(f"{output}: another build is running in this folder") from None
        yield folder
