"""Named configs."""

from .config import Config

PRESETS = {
    "default": Config(),
    "classic": Config(model="classic", particles=1024),
    "fast": Config(
        particles=1024, lanes=2, fold=1, covariance_units=2, logic_multipliers=("weigher", "norm")
    ),
    "tiny": Config(particles=32, fold=16, sensors=("position",)),
}
