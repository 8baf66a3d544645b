"""Writing outputs so that a failed or interrupted command leaves nothing half-written."""

import os
import secrets
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .errors import RbpfError


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise RbpfError(f"{folder}: cannot make this folder, as a file is in the way") from None
    except OSError as error:
        raise RbpfError(f"{folder}: cannot make this folder: {error.strerror}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a draft file to write, which becomes `path` only if the block succeeds.

    The draft is made at once, so that a bad `path` is refused before any long work.
    """
    if path.is_dir():
        raise RbpfError(f"{path}: is a folder; give the name of a file")
    if path.exists() and not path.is_file():
        yield path  # a pipe or a device, such as /dev/null, must not be replaced
        return
    target = path.resolve()
    make_folder(target.parent)
    draft = target.with_name(f".rbpf-{secrets.token_hex(6)}.part")
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise RbpfError(f"{path}: cannot write: {error.strerror}") from None
    try:
        yield draft
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Writes every file, text as UTF-8. None is replaced until all have been written."""
    with ExitStack() as stack:
        for path, content in contents.items():
            draft = stack.enter_context(replacing(path))
            try:
                draft.write_bytes(content.encode() if isinstance(content, str) else content)
            except OSError as error:
                raise RbpfError(f"{path}: cannot write: {error.strerror}") from None
