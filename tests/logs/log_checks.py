"""What the tests of every format ask."""

import contextlib
import random

import numpy as np

from rbpf.api import LogOptions, RbpfError
from rbpf.sim.flights.logs import open_flight
from rbpf.spec.packets import Kind

FAST = (10 + np.arange(101) / 100).tolist()  # s
SLOW = FAST[::10]
ROOT_HALF = 0.5**0.5


def opened(path, data=None, **options):
    if data is not None:
        path.write_bytes(data)
    return open_flight(path, LogOptions(**options))


def names(flight):
    return {kind.name.lower() for kind in flight.sensors} - {"imu"}


def sensor(flight, name):
    return flight.sensors[Kind[name.upper()]]


def assert_holds(series, row, tolerance=1e-5):
    """Every sample is this row."""
    assert len(series)
    np.testing.assert_allclose(series.values, np.tile(row, (len(series), 1)), atol=tolerance)


def assert_survives_a_cut(path, data, **options):
    whole = opened(path, data, **options)
    part = opened(path, data[: len(data) * 3 // 4 + 2], **options)
    assert not any("cut short" in note for note in whole.notes)
    assert any("cut short" in note for note in part.notes)
    assert 10 < len(part.imu) < len(whole.imu)
    assert (part.imu.values == whole.imu.values[: len(part.imu)]).all()


def assert_damage_is_survived_or_explained(path, data, trials=25, **options):
    """Anywhere in the file, its header too. Any other exception fails the test."""
    chance, survived = random.Random(1), 0
    for trial in range(trials):
        place = chance.randrange(len(data) if trial % 3 else len(data) // 10)
        noise = chance.randbytes(chance.choice([1, 4, 40]))
        tail = data[place + len(noise) :] if trial % 5 else b""
        with contextlib.suppress(RbpfError):
            opened(path, data[:place] + noise + tail, **options)
            survived += 1
    assert survived > trials // 3
