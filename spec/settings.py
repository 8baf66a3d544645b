"""Run-time settings: binary32 numbers, written through the core's `setting` port."""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from .errors import RbpfError, suggest
from .formats import POSITION, VELOCITY, counter

ADDRESS = counter(8)


@dataclass(frozen=True)
class Setting:
    key: str
    address: int
    default: float
    least: float
    most: float
    meaning: str


def _vector(key: str, address: int, axes: str, limit: float, meaning: str) -> list[Setting]:
    return [
        Setting(f"{key}.{axis}", address + n, float(axis == "w"), -limit, limit, meaning)
        for n, axis in enumerate(axes)
    ]


def _sensor(name: str, address: int, sigma: float, most: float, unit: str) -> list[Setting]:
    return [
        Setting(f"{name}.sigma", address, sigma, 1e-4, most, f"noise on each axis, {unit}"),
        Setting(f"{name}.gate", address + 1, 30.0, 1.0, 60.0, "χ² at which a sample is refused"),
    ]


_TABLE = [
    Setting("filter.gravity", 0x00, 9.81, 0.0, 30.0, "m/s²"),
    Setting("filter.heading_cap", 0x01, 0.3, 0.01, 0.5, "most heading doubt in one particle, rad"),
    Setting("filter.sigma_period", 0x02, 0.05, 0.0, 60.0, "time between refreshes of sigmas, s"),
    Setting("imu.gyro_noise", 0x10, 1e-3, 0.0, 1.0, "rad/s/√Hz, with the airframe's vibration"),
    Setting("imu.accel_noise", 0x11, 2e-2, 0.0, 10.0, "m/s²/√Hz, with the airframe's vibration"),
    Setting("imu.gyro_bias", 0x12, 0.05, 0.0, 0.5, "one sigma at the start, rad/s"),
    Setting("imu.accel_bias", 0x13, 0.2, 0.0, 2.0, "one sigma at the start, m/s²"),
    Setting("imu.gyro_bias_walk", 0x14, 1e-4, 0.0, 0.1, "rad/s²/√Hz"),
    Setting("imu.accel_bias_walk", 0x15, 3e-3, 0.0, 1.0, "m/s³/√Hz"),
    Setting("start.knows_position", 0x20, 0.0, 0.0, 1.0, "1: do not wait for a fix or ranges"),
    Setting("start.knows_attitude", 0x21, 0.0, 0.0, 1.0, "1: do not level or search for heading"),
    *_vector("start.position", 0x22, "xyz", POSITION.limit, "m"),
    *_vector("start.velocity", 0x25, "xyz", VELOCITY.limit, "m/s"),
    *_vector("start.attitude", 0x28, "wxyz", 1.0, "quaternion from body to world"),
    Setting("start.position_sigma", 0x2C, 0.1, 0.0, 1000.0, "of a known position, m"),
    Setting("start.velocity_sigma", 0x2D, 1.0, 0.0, 30.0, "m/s"),
    Setting("start.attitude_sigma", 0x2E, 0.1, 0.0, 0.3, "of tilt, and of a known heading, rad"),
    *_sensor("position", 0x40, 0.05, 1000.0, "m"),
    *_sensor("attitude", 0x50, 0.02, 1.0, "rad"),
    *_sensor("range", 0x60, 0.1, 1000.0, "m"),
]
SETTINGS = {setting.key: setting for setting in _TABLE}
TABLES = tuple(dict.fromkeys(key.split(".")[0] for key in SETTINGS))
_VECTORS = {"start.position": "xyz", "start.velocity": "xyz", "start.attitude": "wxyz"}
_IMPLIES = {"start.position": "start.knows_position", "start.attitude": "start.knows_attitude"}


def binary32(value: float) -> int:
    """The bit pattern of the nearest binary32 number."""
    return int.from_bytes(struct.pack("<f", value), "little")


class Settings(Mapping[str, float]):
    """An immutable, checked value for every key of `SETTINGS`."""

    def __init__(self, values: Mapping[str, float] | None = None) -> None:
        self._values = {key: setting.default for key, setting in SETTINGS.items()}
        for key, value in (values or {}).items():
            self._values[key] = _checked(key, value)
        length = sum(self[f"start.attitude.{axis}"] ** 2 for axis in "wxyz") ** 0.5
        if abs(length - 1) > 0.1:
            raise RbpfError(f"start.attitude: a quaternion needs length 1, not {length:.3g}")

    def __getitem__(self, key: str) -> float:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(tuple(self._values.values()))

    def __repr__(self) -> str:
        changed = {key: value for key, value in self.items() if value != SETTINGS[key].default}
        return f"Settings({changed})"

    def updated(self, tables: Mapping[str, Any]) -> "Settings":
        """These settings with TOML tables such as `{"imu": {"gyro_noise": 1e-3}}` laid over."""
        values: dict[str, Any] = {}
        for table, entries in tables.items():
            if table not in TABLES:
                raise RbpfError(f"unknown table [{table}]; {suggest(table, TABLES)}")
            if not isinstance(entries, Mapping):
                raise RbpfError(f"{table}: expected a table, [{table}]")
            for name, value in entries.items():
                key = f"{table}.{name}"
                if key in _IMPLIES:
                    values.setdefault(_IMPLIES[key], 1.0)
                values |= _components(key, value)
        return Settings({**self, **values})

    def writes(self) -> list[tuple[int, int]]:
        """The (address, word) pairs that put these settings into a core."""
        return [(SETTINGS[key].address, binary32(value)) for key, value in self.items()]


def _components(key: str, value: Any) -> dict[str, Any]:
    if key not in _VECTORS:
        return {key: value}
    axes = _VECTORS[key]
    if not isinstance(value, list | tuple) or len(value) != len(axes):
        raise RbpfError(f"{key}: expected [{', '.join(axes)}], not {value!r}")
    return {f"{key}.{axis}": component for axis, component in zip(axes, value, strict=True)}


def _checked(key: str, value: Any) -> float:
    if key not in SETTINGS:
        table = key.split(".")[0]
        names = [name for name in SETTINGS if name.startswith(f"{table}.")] or SETTINGS
        short = dict.fromkeys(".".join(name.split(".")[:2]) for name in names)
        raise RbpfError(f"unknown setting '{key}'; {suggest(key, short)}")
    setting = SETTINGS[key]
    is_switch = key in _IMPLIES.values()
    if not isinstance(value, int | float) or (isinstance(value, bool) and not is_switch):
        raise RbpfError(f"{key}: expected a number, not {value!r}")
    if not setting.least <= value <= setting.most:
        raise RbpfError(f"{key}: {value} is outside {setting.least:g} to {setting.most:g}")
    return float(value)
