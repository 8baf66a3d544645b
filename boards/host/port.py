"""A serial port whose every failure is an `RbpfError` that names it."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial

from rbpf.spec.errors import RbpfError

_READ_WAIT = 0.005  # s
_WRITE_WAIT = 10.0
_REMEDIES = {
    errno.EACCES: "; on Linux, add yourself to the dialout group",
    errno.EAGAIN: "; another program is using it",
}


class LinkError(RbpfError):
    """The board can no longer be reached, or has lost what it was sent."""


class Port:
    def __init__(self, name: str, baud: int) -> None:
        self.name = name
        self.baud = baud
        if baud <= 0:
            raise RbpfError(f"baud: expected a positive number, not {baud}")
        try:
            self._serial = serial.Serial(
                name, baud, timeout=_READ_WAIT, write_timeout=_WRITE_WAIT, exclusive=True
            )
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else "it is not a serial port"
            remedy = _REMEDIES.get(error.errno or 0, "")
            raise RbpfError(f"{name}: cannot open: {cause}{remedy}") from None
        except (ValueError, OverflowError):
            raise RbpfError(f"{name}: cannot run at {baud:,} baud") from None
        # Or an FTDI bridge holds a status back for 16 ms, while the board's queue runs dry.
        with suppress(ValueError, NotImplementedError):
            self._serial.set_low_latency_mode(True)

    @contextmanager
    def _plugged_in(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            raise LinkError(f"{self.name}: the port has gone; was the board unplugged?") from None

    def write(self, data: bytes) -> None:
        with self._plugged_in():
            self._serial.write(data)

    def read(self, *, wait: bool) -> bytes:
        """What has arrived. With `wait`, gives the first byte a few milliseconds to do so."""
        with self._plugged_in():
            return self._serial.read(max(self._serial.in_waiting, wait))

    def close(self) -> None:
        with suppress(OSError):
            self._serial.close()
