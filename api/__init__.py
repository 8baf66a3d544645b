"""The public Python calls. Each raises `RbpfError` for bad input or a missing tool."""

from importlib.metadata import version

from rbpf.spec.config import Config, Widths
from rbpf.spec.config_file import load_config
from rbpf.spec.errors import RbpfError
from rbpf.spec.presets import PRESETS
from rbpf.spec.settings import Settings

__version__ = version("rbpf-fpga")
__all__ = ["PRESETS", "Config", "RbpfError", "Settings", "Widths", "load_config"]
