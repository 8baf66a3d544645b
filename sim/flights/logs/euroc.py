"""A EuRoC or TUM-VI sequence: a folder for each sensor, with `data.csv` and `sensor.yaml`."""

import re
from pathlib import Path

import numpy as np

from rbpf.spec.errors import RbpfError
from rbpf.spec.packets import Kind
from rbpf.spec.toml_file import encoding_of, naming

from ..series import Floats, Integers, Series
from . import noise
from .extras import needing, parsing
from .frames import from_matrix
from .packing import unpacked
from .recording import Recording

_IMU, _TRUTH, _CAPTURE = "imu0", "state_groundtruth_estimate0", "mocap0"
_MARKERS = {"vicon0": 7, "leica0": 3}
"""Each with its number of values: a position, then perhaps a quaternion."""


def root_of(folder: Path) -> Path | None:
    """The folder that holds the sensors' folders, if this is a sequence."""
    return next((root for root in (folder, folder / "mav0") if _data_file(root / _IMU)), None)


def read(path: Path, root: Path) -> Recording:
    found = Recording(path, "EuRoC or TUM-VI sequence")
    found.set(noise.EUROC)
    found.add(Kind.IMU, _IMU, *_table(root / _IMU, 6, found.notes))
    found.truth = _path(found, root / _TRUTH, 10)
    found.motion_capture = _path(found, root / _CAPTURE, 7)
    used = {_IMU, _TRUTH, _CAPTURE}
    for name, width in _MARKERS.items():
        if marker := _path(found, root / name, width):
            found.add_pose(marker)
            found.set(noise.MOTION_CAPTURE)
            _mount(found, root, name)
            used.add(name)
            break
    found.ignored += [
        each.name for each in root.iterdir() if each.is_dir() and each.name not in used
    ]
    return found


def _data_file(sensor: Path) -> Path | None:
    return next(filter(Path.is_file, (sensor / "data.csv", sensor / "data.csv.gz")), None)


def _path(found: Recording, sensor: Path, width: int) -> Series | None:
    if not _data_file(sensor):
        return None
    times, values = _table(sensor, width, found.notes)
    attitude, velocity = (values[:, a:b] if width >= b else None for a, b in ((3, 7), (7, 10)))
    return found.track(sensor.name, times, values[:, :3], attitude, velocity)


def _table(sensor: Path, width: int, notes: list[str]) -> tuple[Integers, Floats]:
    """The format fixes the order of the columns, and their titles vary."""
    path = _data_file(sensor)
    assert path is not None
    with unpacked(path, notes) as file, naming(path):
        raw = file.read_bytes()
    lines = raw.decode(encoding_of(raw), errors="replace").splitlines()
    times: list[np.int64] = []
    rows: list[list[float]] = []
    for row, line in enumerate(lines, 1):
        cells = line.split(",")
        if not line.strip(", \t\0") or line.startswith("#") or (row == 1 and line[0].isalpha()):
            continue
        try:
            time, values = np.int64(cells[0]), [float(cells[1 + n]) for n in range(width)]
        except (ValueError, IndexError, OverflowError):
            if row == len(lines) and rows:
                notes.append(f"{path}: is cut short within row {row}; using what it holds")
                break
            raise RbpfError(
                f"{path}, row {row}: expected a whole time in ns and {width} numbers, "
                f"with commas between them, not {line[:60]!r}"
            ) from None
        times.append(time)
        rows.append(values)
    return np.array(times, np.int64), np.reshape(rows, (-1, width))


def _mount(found: Recording, root: Path, name: str) -> None:
    marker = _to_body(root / name)
    if marker is None:
        found.notes.append(f"{root / name}: has no sensor.yaml, so it is taken to be at the IMU")
        return
    imu = _to_body(root / _IMU)
    to_imu = np.asarray(marker if imu is None else np.linalg.solve(imu, marker), float)
    found.adopt("position.lever_arm", to_imu[:3, 3])
    found.adopt("attitude.mounting", from_matrix(to_imu[:3, :3]))


def _to_body(sensor: Path) -> Floats | None:
    path = sensor / "sensor.yaml"
    if not path.is_file():
        return None
    with needing("ruamel.yaml", path):
        from ruamel.yaml import YAML
    with parsing(path, "YAML"):
        raw = path.read_bytes()
        text = raw.decode(encoding_of(raw), errors="replace")
        description = YAML(typ="safe").load(re.sub(r"%YAML:.*|!!opencv-matrix", "", text))
    try:
        transform = np.array(description["T_BS"]["data"], float).reshape(4, 4)
    except (KeyError, TypeError, ValueError):
        raise RbpfError(f"{path}: T_BS: expected `data` with 16 numbers") from None
    rotation = transform[:3, :3]
    is_rigid = np.allclose(rotation @ rotation.T, np.eye(3), atol=0.02)
    if not (is_rigid and np.linalg.det(rotation) > 0 and np.allclose(transform[3], [0, 0, 0, 1])):
        raise RbpfError(f"{path}: T_BS is not a rotation and a translation")
    return transform
