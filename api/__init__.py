"""The public Python calls. Each raises `RbpfError` for bad input or a missing tool."""

from importlib.metadata import version

from rbpf.sim.engines.catalogue import ENGINES as _ENGINES
from rbpf.sim.lab.scenarios import SCENARIOS as _SCENARIOS
from rbpf.sim.lab.scores import Errors
from rbpf.spec.config import Config, Widths
from rbpf.spec.config_file import load_config
from rbpf.spec.errors import RbpfError
from rbpf.spec.presets import PRESETS as _PRESETS
from rbpf.spec.settings import Settings

from ._generate import Generated, generate
from ._replay import Replay, replay
from ._simulate import simulate
from ._verify import verify

__version__ = version("rbpf-fpga")

# The names that `load_config`, `replay` and `simulate` take.
PRESETS = tuple(_PRESETS)
ENGINES = tuple(_ENGINES)
SCENARIOS = tuple(_SCENARIOS)

__all__ = [
    "ENGINES",
    "PRESETS",
    "SCENARIOS",
    "Config",
    "Errors",
    "Generated",
    "RbpfError",
    "Replay",
    "Settings",
    "Widths",
    "generate",
    "load_config",
    "replay",
    "simulate",
    "verify",
]
