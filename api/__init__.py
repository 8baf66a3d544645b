"""The public Python calls. Each raises `RbpfError` for bad input or a missing tool."""

from importlib.metadata import version

from rbpf.boards.soc.interface import BUSES
from rbpf.sim.engines.catalogue import ENGINES as _ENGINES
from rbpf.sim.flights.checks import Check, ClockOffset, Finding
from rbpf.sim.flights.logs import LogOptions
from rbpf.sim.lab.bench import PEERS as _PEERS
from rbpf.sim.lab.scenarios import SCENARIOS as _SCENARIOS
from rbpf.sim.lab.scores import Alignment, Errors
from rbpf.spec.config import Config, Widths
from rbpf.spec.config_file import load_config
from rbpf.spec.errors import RbpfError
from rbpf.spec.link import DEFAULT_BAUD
from rbpf.spec.presets import PRESETS as _PRESETS
from rbpf.spec.settings import Settings

from ._bench import bench
from ._board import Connection, connect, virtual_board
from ._build import Build, boards, build, synthesize
from ._check import check
from ._generate import Generated, generate
from ._import import Imported, import_log
from ._replay import Replay, replay
from ._simulate import simulate
from ._size import Suggestion, size
from ._verify import verify

__version__ = version("rbpf-fpga")

# The names that `load_config`, `replay`, `simulate` and `bench` take.
PRESETS = tuple(_PRESETS)
ENGINES = tuple(_ENGINES)
SCENARIOS = tuple(_SCENARIOS)
PEERS = tuple(_PEERS)

__all__ = [
    "BUSES",
    "DEFAULT_BAUD",
    "ENGINES",
    "PEERS",
    "PRESETS",
    "SCENARIOS",
    "Alignment",
    "Build",
    "Check",
    "ClockOffset",
    "Config",
    "Connection",
    "Errors",
    "Finding",
    "Generated",
    "Imported",
    "LogOptions",
    "RbpfError",
    "Replay",
    "Settings",
    "Suggestion",
    "Widths",
    "bench",
    "boards",
    "build",
    "check",
    "connect",
    "generate",
    "import_log",
    "load_config",
    "replay",
    "simulate",
    "size",
    "synthesize",
    "verify",
    "virtual_board",
]
