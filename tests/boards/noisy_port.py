"""A serial port on a bad line."""

import random

from rbpf.boards.host.port import Port
from rbpf.spec.link import DEFAULT_BAUD, END, ESCAPE


class NoisyPort(Port):
    """Loses, adds or changes bytes, with the chances `outward` and `inward` for each byte."""

    def __init__(self, name: str, *, outward: float = 0.0, inward: float = 0.0, seed: int = 0):
        super().__init__(name, DEFAULT_BAUD)
        self.outward, self.inward = outward, inward
        self._random = random.Random(seed)

    def _damaged(self, data: bytes, chance: float) -> bytes:
        pick = self._random
        result = bytearray()
        for byte in data:
            if pick.random() >= chance:
                result.append(byte)
                continue
            stray = pick.choice([END, ESCAPE, pick.randrange(256)])
            result.extend(
                pick.choice([[], [stray], [stray, byte], [byte ^ 1 << pick.randrange(8)]])
            )
        return bytes(result)

    def write(self, data: bytes) -> None:
        super().write(self._damaged(data, self.outward))

    def read(self, *, wait: bool) -> bytes:
        return self._damaged(super().read(wait=wait), self.inward)
