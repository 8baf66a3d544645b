"""The state that the golden model's routines work on."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rbpf.spec.config import Config
from rbpf.spec.formats import Format
from rbpf.spec.lane import MEANS, REACH_BITS, SHIFTS, lane_formats
from rbpf.spec.packets import SUMMARY_FIELDS
from rbpf.spec.phases import VERDICTS
from rbpf.spec.settings import SETTINGS

from .binary32 import F32
from .covariance import Covariance

_KEYS = {setting.address: key for key, setting in SETTINGS.items()}


@dataclass
class Inputs:
    """Words, as the rest of the core presents them."""

    microseconds: int = 0
    reading: tuple[int, ...] = (0,) * 6
    measured: tuple[int, ...] = (0,) * 4
    leader: list[int] = field(default_factory=lambda: [0] * 4)
    means: list[int] = field(default_factory=lambda: [0] * MEANS)
    total: int = 0


class Machine:
    def __init__(self, config: Config) -> None:
        self.config, self.formats = config, lane_formats(config)
        self.inputs = Inputs()
        self.settings = {key: F32.of(value) for key, value in config.settings.items()}
        self.covariance = Covariance(config.inertial)
        self.coefficients: dict[str, Any] = {
            name: [0] * count if count > 1 else 0
            for name, (_, count) in self.formats.coefficients.items()
        }
        self.summary = dict.fromkeys(SUMMARY_FIELDS, 0)
        self.verdicts = dict.fromkeys(VERDICTS, False)
        self.gyro_bias = self.accel_bias = F32(np.zeros(3))

    def write(self, address: int, word: int) -> None:
        if address in _KEYS:
            self.settings[_KEYS[address]] = F32.from_word(word)

    def vector_setting(self, key: str, axes: str = "xyz") -> F32:
        return F32.stack(self.settings[f"{key}.{axis}"] for axis in axes)

    def measured(self, number: Format, count: int = 3) -> F32:
        return F32.from_fixed(self.inputs.measured[:count], number)

    def means(self, number: Format, first: int, count: int = 3) -> F32:
        return F32.from_fixed(self.inputs.means[first : first + count], number)

    @property
    def leader(self) -> F32:
        return F32.from_fixed(self.inputs.leader, self.formats.factor)

    def stage(self, **values: Any) -> None:
        """Set coefficients of the next sweep. Shifts are whole numbers; the rest are rounded."""
        for name, value in values.items():
            if name not in SHIFTS:
                number = value if isinstance(value, F32) else F32.of(value)
                value = number.to_fixed(self.formats.coefficients[name][0])
            self.coefficients[name] = value

    def report(self, names: str, values: F32) -> None:
        for name, value in zip(names.split(), values, strict=True):
            self.summary[name] = value.to_fixed(SUMMARY_FIELDS[name])

    def report_full_count(self) -> None:
        self.report("ess", F32.of([self.config.particles]))

    def reach(self, number: Format, span: float = 1.0) -> int:
        """The shift at which a mantissa of 1 adds `span` to a number of this format."""
        return REACH_BITS - number.fraction - log2(span)


def log2(power: float) -> int:
    return int(np.frexp(power)[1]) - 1
