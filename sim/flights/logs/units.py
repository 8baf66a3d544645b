"""The units that a column map may name, each with its size in the core's unit."""

import math
import re
from collections.abc import Mapping

from .frames import STANDARD_GRAVITY

Units = Mapping[str, float]

_DEGREE = math.pi / 180
_FOOT = 0.3048

LENGTH: Units = {"m": 1, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft": _FOOT, "in": _FOOT / 12}
SPEED: Units = {f"{name}/s": size for name, size in LENGTH.items()} | {
    "km/h": 1 / 3.6,
    "kn": 1852 / 3600,
}
ACCELERATION: Units = {f"{name}/s2": size for name, size in LENGTH.items()} | {
    "g": STANDARD_GRAVITY,
    "mg": STANDARD_GRAVITY / 1000,
}
ANGLE: Units = {
    "rad": 1,
    "mrad": 1e-3,
    "deg": _DEGREE,
    "cdeg": _DEGREE / 100,
    "mdeg": _DEGREE / 1e3,
}
RATE: Units = {f"{name}/s": size for name, size in ANGLE.items()} | {"rpm": math.pi / 30}
FIELD: Units = {"ut": 1, "nt": 1e-3, "mt": 1e3, "t": 1e6, "gauss": 100, "mgauss": 0.1}
PRESSURE: Units = {"pa": 1, "hpa": 100, "mbar": 100, "kpa": 1e3, "bar": 1e5}
DEGREES: Units = {"deg": 1, "dege7": 1e-7, "rad": 1 / _DEGREE}
NUMBER: Units = {}

_SPELLINGS = {
    r"[\s^*·]": "",
    r"[µμ]": "u",
    r"²": "2",
    r"°|degrees?": "deg",
    r"radians?": "rad",
    r"met(er|re)s?": "m",
    r"feet": "ft",
    r"knots?": "kn",
    r"tesla": "t",
    r"^milli": "m",
    r"^micro": "u",
    r"sec(onds?)?": "s",
    r"dps": "deg/s",
    r"/?s-1$": "/s",
    r"/?s-2$|/s/s$": "/s2",
}


def size_of(unit: str, units: Units) -> float | None:
    """None if `unit` is not among `units`, in any of its usual spellings."""
    spelt = unit.lower()
    for pattern, plain in _SPELLINGS.items():
        spelt = re.sub(pattern, plain, spelt)
    if units is FIELD:
        spelt = re.sub(r"ga?$", "gauss", spelt)
    return units.get(spelt)
