"""The engines that users choose by name."""

from collections.abc import Callable

from rbpf.spec.config import Config
from rbpf.spec.errors import RbpfError, needing_boards_extra, suggest
from rbpf.spec.link import DEFAULT_BAUD

from .engine import Engine
from .models import FloatEngine, GoldenEngine
from .probes import FloatProbe, GoldenProbe, Probe
from .rtl import RtlEngine

ENGINES: dict[str, Callable[[], Engine]] = {
    "rtl": RtlEngine,
    "golden": GoldenEngine,
    "float": FloatEngine,
}


def engine_named(
    name: str, *, port: str | None = None, baud: int = DEFAULT_BAUD, check: bool = False
) -> Engine:
    """One of `ENGINES`, or `board`, which alone takes the other arguments."""
    if name == "board":
        if port is None:
            raise RbpfError("the board engine needs a port, such as /dev/ttyUSB0 or `virtual`")
        with needing_boards_extra():
            from .board import BoardEngine

        return BoardEngine(port, baud=baud, check=check)
    if name not in ENGINES:
        raise RbpfError(f"unknown engine {name!r}; {suggest(name, [*ENGINES, 'board'])}")
    if port is not None or baud != DEFAULT_BAUD or check:
        raise RbpfError(f"port, baud and check are for the board engine, not for {name}")
    return ENGINES[name]()


def check_simulated(name: str) -> None:
    """For the commands that cannot use a board."""
    if name == "board":
        raise RbpfError(f"this cannot run on a board; choose from {', '.join(ENGINES)}")
    if name not in ENGINES:
        raise RbpfError(f"unknown engine {name!r}; {suggest(str(name), ENGINES)}")


def probe_named(name: str, config: Config) -> Probe:
    check_simulated(name)
    if name == "rtl":
        from .rtl_probe import RtlProbe  # the generator is slow to import

        return RtlProbe(config)
    return GoldenProbe(config) if name == "golden" else FloatProbe(config)
