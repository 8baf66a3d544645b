"""The records that pass between the buffer, the predictor and its processor."""

from amaranth.lib import data

from rbpf.spec.config import Config
from rbpf.spec.formats import TIME, Format
from rbpf.spec.horizon import DELAY, Task
from rbpf.spec.packets import SAMPLE_WORDS

from ..layouts import words
from ..ports import shape, struct

TASK = range(len(Task))
ORDER = data.StructLayout({"task": TASK, "time": shape(TIME), "reading": words(SAMPLE_WORDS)})
"""`time` and `reading` are those of the IMU sample to append or retire."""


def delay_fields(config: Config) -> dict[str, Format]:
    """Each sensor's delay, and the longest of them."""
    return dict.fromkeys((*config.sensors, "horizon"), DELAY)


def delays(config: Config) -> data.StructLayout:
    return struct(delay_fields(config))
