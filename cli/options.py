"""What several commands' parsers share."""

import argparse
from typing import TypeAlias

from rbpf import api

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

CONFIG_HELP = f"a preset ({', '.join(api.PRESETS)}) or a TOML file"
