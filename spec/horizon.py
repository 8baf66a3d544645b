"""Late measurements: the filter runs at a horizon in the past, and a predictor bridges the rest.

The window is the IMU samples between the horizon and the present. Its motion is kept in two parts:
the newer only grows, and the older only shrinks. When the older is used up the newer takes its
place, so rounding and outdated biases last for two windows at most.
"""

from enum import IntEnum, auto

from .config import Config
from .formats import counter
from .packets import POSE_FIELDS, SAMPLE_WORDS, STATISTICS_FIELDS, Kind
from .sensors import fields_of

DELAY = counter(19, "µs")
BIAS_FIELDS = {name: number for name, number in STATISTICS_FIELDS.items() if name[0] == "b"}
SIGMA_FIELDS = {name: number for name, number in STATISTICS_FIELDS.items() if name[0] == "s"}
PREDICTED_FIELDS = POSE_FIELDS | SIGMA_FIELDS
"""These, `time` and `gap` are the present's. An estimate's other fields are the horizon's."""


class Task(IntEnum):
    """The predictor's routines. The buffer orders the first three."""

    APPEND = 0  # an IMU sample has entered the window
    RETIRE = auto()  # the oldest has left it, for the filter
    PRESENT = auto()  # give an estimate
    SWAP = auto()  # the newer part becomes the older
    TUNE = auto()  # turn the delays into microseconds, and find the horizon


def delay_keys(config: Config) -> dict[str, str]:
    return {sensor: f"{sensor}.delay" for sensor in config.sensors}


def prefix_words(config: Config) -> int:
    """How many words of a prefix any of the core's sensors reads. The buffer keeps no more."""
    lengths = (len(fields_of(config, Kind[sensor.upper()])) for sensor in config.sensors)
    return max(SAMPLE_WORDS, *lengths) - SAMPLE_WORDS
