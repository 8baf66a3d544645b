"""Rolling ground, and a sensor of the height above it."""

from dataclasses import dataclass

import numpy as np

from rbpf.reference.quaternions import Floats
from rbpf.spec.packets import Kind
from rbpf.spec.terrain import MOST_POSTS, TerrainMap

from .sensors import Aid, Noise
from .trajectory import Trajectory

_WAVES = 24


@dataclass(frozen=True, kw_only=True)
class Hills:
    """Waves of random direction and length about z = 0, mapped on a grid about the origin."""

    seed: int = 0
    rms: float = 20.0  # m
    wavelengths: tuple[float, float] = (200.0, 1200.0)  # m
    spacing: float = 32.0  # m

    def height(self, x: Floats, y: Floats) -> Floats:
        random = np.random.default_rng(self.seed)
        shortest, longest = np.log(self.wavelengths)
        lengths = np.exp(random.uniform(shortest, longest, _WAVES))
        directions, phases = random.uniform(0, 2 * np.pi, (2, _WAVES))
        along = x[..., None] * np.cos(directions) + y[..., None] * np.sin(directions)
        amplitudes = lengths * self.rms * np.sqrt(2 / (lengths @ lengths))
        return np.sin(2 * np.pi * along / lengths + phases) @ amplitudes

    def map(self) -> TerrainMap:
        line = (np.arange(MOST_POSTS) - MOST_POSTS // 2) * self.spacing
        heights, corner = self.height(*np.meshgrid(line, line)).round(2), float(line[0])
        return TerrainMap(x=corner, y=corner, spacing=self.spacing, heights=heights.tolist())


@dataclass(frozen=True, kw_only=True)
class Terrain(Aid):
    family = Kind.TERRAIN
    hills: Hills = Hills()

    def measure(self, trajectory: Trajectory, times: Floats, noise: Noise) -> Floats:
        x, y, z = trajectory.position(times)
        return z - self.hills.height(x, y) + noise.white(self.sigma, 1)
