"""The libraries of the `logs` extra, which may be absent and may meet a damaged file."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from rbpf.spec.errors import RbpfError


@contextmanager
def needing(package: str, path: Path) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise RbpfError(
            f"{path}: reading this needs {package}; run `pip install 'rbpf-fpga[logs]'`"
        ) from None


@contextmanager
def parsing(path: Path, what: str) -> Iterator[None]:
    """The parsers print as they go, and raise whatever a damaged byte leads to."""
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            yield
    except RbpfError:
        raise
    except Exception as error:
        raise RbpfError(f"{path}: cannot be read as {what}: {cause_of(error)}") from None


def cause_of(error: Exception) -> str:
    return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
