"""The engines that users choose by name."""

from collections.abc import Callable

from rbpf.spec.errors import RbpfError, suggest

from .engine import Engine
from .models import FloatEngine, GoldenEngine
from .rtl import RtlEngine

ENGINES: dict[str, Callable[[], Engine]] = {
    "rtl": RtlEngine,
    "golden": GoldenEngine,
    "float": FloatEngine,
}


def engine_named(name: str) -> Engine:
    if name not in ENGINES:
        raise RbpfError(f"unknown engine {name!r}; {suggest(name, ENGINES)}")
    return ENGINES[name]()
