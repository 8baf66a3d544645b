"""Writing outputs so that a failed or interrupted command leaves nothing half-written."""

import errno
import fcntl
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from .errors import RbpfError

_DRAFT = ".rbpf-{}.part"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class _Draft(NamedTuple):
    path: Path
    target: Path
    descriptor: int


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise _in_the_way(folder) from None
    except OSError as error:
        raise RbpfError(f"{folder}: cannot make this folder: {error.strerror}") from None


def real_path(path: str | os.PathLike[str]) -> Path:
    """As `Path.resolve`, which raises at a loop of links."""
    return Path(os.path.realpath(path))


def printable(name: str) -> str:
    """A file's name as text for a page or a plot, though its bytes be in an old code page."""
    return name.encode(errors="surrogateescape").decode(errors="replace")


@contextmanager
def writing(path: Path | str) -> Iterator[None]:
    """Names `path` as what could not be written, if the system refuses anything in the block."""
    try:
        yield
    except BrokenPipeError:
        raise  # a reader that has seen enough is no failure
    except OSError as error:
        raise RbpfError(f"{path}: cannot write: {error.strerror}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft file to write, which becomes `path` only if the block succeeds.

    The draft is made at once, so that a bad `path` is refused before any long work.
    """
    with replacing_all([path]) as drafts:
        yield drafts[path]


@contextmanager
def replacing_all(
    paths: Sequence[Path], last_check: Callable[[], None] = lambda: None
) -> Iterator[dict[Path, Path]]:
    """As `replacing`, for files that belong together. Yields the draft of each.

    Runs that write the same set take turns, and `last_check` may raise in this run's turn. The
    first file is absent while the others change, so no kill leaves a mixed set that looks whole.
    """
    with ExitStack() as stack:
        drafts = {}
        for path in paths:
            with writing(path):
                if _is_replaceable(path):
                    drafts[path] = stack.enter_context(_drafting(real_path(path)))
        try:
            yield {path: drafts[path].path if path in drafts else path for path in paths}
        except OSError as error:
            if error.errno not in _NO_ROOM or error.filename or not paths:
                raise
            raise RbpfError(f"{_name_of(paths)}: cannot write: {error.strerror}") from None
        if drafts:
            with writing(_name_of(paths)):
                _publish(list(drafts.values()), last_check)


def check_writable(path: Path) -> None:
    """Refuses before any long work a `path` that `replacing` would, and changes nothing."""
    with writing(path):
        if _is_replaceable(path):
            folder = next(folder for folder in real_path(path).parents if folder.exists())
            if not folder.is_dir():
                raise _in_the_way(path.parent)
            if not os.access(folder, os.W_OK):
                raise RbpfError(f"{path}: cannot write: its folder is read-only")


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Writes every file, text as UTF-8. None is replaced until all have been written."""
    with replacing_all(list(contents)) as drafts:
        for path, content in contents.items():
            with writing(path):
                drafts[path].write_bytes(content.encode() if isinstance(content, str) else content)


@contextmanager
def holding(folder: Path, busy: str) -> Iterator[None]:
    """Makes a folder that tools work in, and keeps other runs out of it: they are told `busy`."""
    make_folder(folder)
    with writing(folder):
        lock = (folder / ".rbpf.lock").open("w")
    with lock:  # the system releases the lock however this process ends
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RbpfError(busy) from None
        except OSError:
            pass  # some network file systems have no locks
        yield


def _in_the_way(folder: Path) -> RbpfError:
    return RbpfError(f"{folder}: cannot make this folder, as a file is in the way")


def _name_of(paths: Sequence[Path]) -> str:
    names = paths if len(paths) <= 2 else dict.fromkeys(path.parent for path in paths)
    return " or ".join(map(str, names))


def _is_replaceable(path: Path) -> bool:
    """A pipe or a device, such as /dev/null, is written as it is."""
    if path.is_dir():
        raise RbpfError(f"{path}: is a folder; give the name of a file")
    if path.is_file() and not os.access(path, os.W_OK):
        raise RbpfError(f"{path}: cannot write: it is read-only")
    return path.is_file() or not path.exists()


@contextmanager
def _drafting(target: Path) -> Iterator[_Draft]:
    """A draft is locked while its run lives, which tells it from one that a kill left behind."""
    new_folders = [folder for folder in target.parents if not folder.exists()]
    path = target.with_name(_DRAFT.format(secrets.token_hex(6)))
    with ExitStack() as stack:
        stack.callback(_clear, path, new_folders)
        while not path.exists():  # another run may clear it away before it is locked
            make_folder(target.parent)
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
            stack.callback(os.close, descriptor)
            _lock(descriptor)
        _clear_abandoned(target.parent)
        yield _Draft(path, target, descriptor)


def _lock(descriptor: int) -> None:
    with suppress(OSError):  # some network file systems have no locks
        fcntl.flock(descriptor, fcntl.LOCK_EX)


def _clear(draft: Path, new_folders: list[Path]) -> None:
    with suppress(OSError):
        draft.unlink()
    for folder in new_folders:
        with suppress(OSError):
            folder.rmdir()  # unless it has gained a file


def _clear_abandoned(folder: Path) -> None:
    for path in folder.glob(_DRAFT.format("*")):
        with suppress(OSError), path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            path.unlink()


def _publish(drafts: list[_Draft], last_check: Callable[[], None]) -> None:
    first, *others = drafts
    for draft in drafts:
        os.fsync(draft.descriptor)  # or a power cut could leave a whole name on half a file
        with suppress(OSError):
            shutil.copymode(draft.target, draft.path)

    def rename() -> None:
        if others and first.path.exists():
            first.target.unlink(missing_ok=True)
        for draft in (*others, first):
            if draft.path.exists():
                draft.path.replace(draft.target)

    with ExitStack() as turn:
        with suppress(PermissionError):  # a folder that may be written and not read
            folder = os.open(first.target.parent, os.O_RDONLY)
            turn.callback(os.close, folder)
            _lock(folder)
        last_check()
        for draft in drafts:
            draft.path.stat()  # raises if it was deleted meanwhile
        try:
            rename()
        except (KeyboardInterrupt, SystemExit):
            rename()  # too late to keep the old set
            raise
