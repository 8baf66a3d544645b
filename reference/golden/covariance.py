"""The shared covariance in binary32."""

import numpy as np
from numpy.typing import NDArray

from .binary32 import F32, inverse_root, plus_products, squared, total
from .matrices import LAST, NEXT, THIS, cyclic

NAMES = ("attitude", "velocity", "position", "gyro_bias", "accel_bias")
BLOCKS = {name: slice(3 * n, 3 * n + 3) for n, name in enumerate((*NAMES, "offsets"))}
_STATES = np.arange(15)
# For each of the first nine rows of a change of variables, the columns of its three terms.
_ROWS = np.tile(THIS, 3)
_TURNED = np.repeat([0, 3, 6], 3) + THIS[:, None]
_SHEARED = np.array(
    [[*(9 + THIS), *NEXT, *(3 + THIS)], [*THIS, *LAST, *THIS], [*THIS, *(12 + THIS), *THIS]]
)


class Covariance:
    """The states that a model lacks are kept too, and stay zero."""

    def __init__(self, inertial: bool, size: int) -> None:
        self.size, self.matrix = size, F32(np.zeros((size, size)))
        self.present = np.repeat([inertial, True, True, inertial, inertial, True], 3)[:size]
        self._upper = np.triu(np.ones((size, size), bool))
        self._kept = np.outer(self.present, self.present)

    def set(self, matrix: F32) -> None:
        """From a matrix's upper triangle."""
        self.matrix = F32(np.where(self._upper, matrix.value, matrix.value.T) * self._kept)

    def block(self, name: str) -> F32:
        return self.matrix[BLOCKS[name], BLOCKS[name]]

    def columns(self, name: str) -> F32:
        return self.matrix[:, BLOCKS[name]]

    def forget(self, name: str, variances: F32) -> None:
        matrix, part = F32(self.matrix.value.copy()), BLOCKS[name]
        matrix[part] = matrix[:, part] = 0
        matrix[part, part] = variances
        self.set(matrix)

    def add(self, name: str, variances: F32) -> None:
        matrix = F32(self.matrix.value.copy())
        matrix[BLOCKS[name], BLOCKS[name]] += variances
        self.set(matrix)

    def inflate(self, variances: F32) -> None:
        """Add one variance to each block's diagonal."""
        matrix = F32(self.matrix.value.copy())
        matrix[_STATES, _STATES] += F32(variances.value.repeat(3) * self.present[:15])
        self.matrix = matrix

    def shear(self, dt: F32, kick: F32) -> None:
        step, gained = dt.value, kick.value
        values = [
            [-step] * 3 + [*gained[LAST]] + [step] * 3,
            [0] * 3 + [*-gained[NEXT]] + [0] * 3,
            [0] * 3 + [-step] * 3 + [0] * 3,
        ]
        self._change(_SHEARED, F32(np.array(values)))

    def turn(self, h: F32) -> None:
        """Into the body frame that the quaternion (1, h) leads to."""
        g = h * (squared(inverse_root(total(squared(h)) + 1)) * 2)
        hg = h * g
        back = cyclic(-hg[NEXT] - hg[LAST], g[LAST] + h * g[NEXT], h * g[LAST] - g[NEXT])
        self._change(_TURNED, F32(back.value.T[:, _ROWS]))

    def _change(self, columns: NDArray[np.int64], values: F32) -> None:
        matrix = self.matrix
        for _ in range(2):
            rows = plus_products(matrix[:9], matrix[columns], values[:, :, None])
            matrix = F32(np.concatenate([rows.value, matrix.value[9:]]).T)
        self.set(matrix)
