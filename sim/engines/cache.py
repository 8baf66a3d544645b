"""A cache of built programs that interrupted and simultaneous runs cannot spoil."""

import fcntl
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import platformdirs

from rbpf.spec.errors import RbpfError

VERSION = 1

_log = logging.getLogger(__name__)


def cache_folder() -> Path:
    root = Path(os.environ.get("RBPF_CACHE") or platformdirs.user_cache_path("rbpf"))
    return root.absolute() / f"v{VERSION}"


def digest(parts: Iterable[str | bytes]) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part.encode() if isinstance(part, str) else part).digest())
    return total.hexdigest()[:32]


def cached(key: str, build: Callable[[Path], Path]) -> Path:
    """The file kept under `key`. If there is none, `build` makes it in the folder it is given."""
    folder = cache_folder()
    entry = folder / key
    if entry.exists():
        return entry
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / f"{key}.lock").open("w")
    except OSError as error:
        raise RbpfError(
            f"{folder}: cannot write the cache: {error.strerror}; set RBPF_CACHE to another folder"
        ) from None
    with lock:  # the system releases the lock however this process ends
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            _log.info("waiting for another run's build of this core")
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not entry.exists():
            _fill(entry, build)
    return entry


def _fill(entry: Path, build: Callable[[Path], Path]) -> None:
    prefix = f"{entry.name}.work-"
    for abandoned in entry.parent.glob(f"{prefix}*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    with tempfile.TemporaryDirectory("", prefix, entry.parent, ignore_cleanup_errors=True) as work:
        product = build(Path(work))
        with product.open("rb") as file:
            os.fsync(file.fileno())  # or a power cut could leave a whole name on half a file
        product.replace(entry)
