"""Named configs."""

from .config import Config

PRESETS = {
    "default": Config(),
    "classic": Config(model="classic", particles=1024),
    "fast": Config(particles=1200, lanes=3, fold=1, covariance_units=3),
    "tiny": Config(particles=32, fold=16, sensors=("position",)),
}
