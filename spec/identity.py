"""How a host tells which filter a built core holds."""

import json
import zlib
from dataclasses import asdict

from .config import Config

_LEFT_OUT = ("lanes", "fold", "covariance_units", "logic_multipliers", "settings")


def fingerprint(config: Config) -> int:
    """A 32-bit hash of the parameters that change an estimate's bits.

    Two cores with one fingerprint give the same estimates once they hold the same settings. The
    settings are left out because a host can write them, and so are the parameters that only trade
    speed against area.
    """
    kept = {key: value for key, value in asdict(config).items() if key not in _LEFT_OUT}
    return zlib.crc32(json.dumps(kept, sort_keys=True).encode())
