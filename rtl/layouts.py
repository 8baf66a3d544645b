"""The records that pass between the core's blocks."""

from amaranth import signed
from amaranth.lib import data

from rbpf.spec.config import Config
from rbpf.spec.formats import WORD_BITS, Format
from rbpf.spec.lane import MEANS, Fields, Op, lane_formats
from rbpf.spec.packets import STATUS_FIELDS, SUMMARY_FIELDS
from rbpf.spec.phases import VERDICTS, Phase
from rbpf.spec.sensors import measured_words
from rbpf.spec.tables import COMB_BITS, COST, EPOCH_BITS
from rbpf.spec.tuning import MAX_STEP

from .ports import shape, struct


def vector(number: Format, count: int = 3) -> data.ArrayLayout:
    return data.ArrayLayout(shape(number), count)


def words(count: int) -> data.ArrayLayout:
    return data.ArrayLayout(signed(WORD_BITS), count)


def record(fields: Fields) -> data.StructLayout:
    return data.StructLayout(
        {
            name: shape(number) if count == 1 else vector(number, count)
            for name, (number, count) in fields.items()
        }
    )


def particle(config: Config) -> data.StructLayout:
    return record(lane_formats(config).particle)


def row(config: Config) -> data.ArrayLayout:
    """One particle for each lane."""
    return data.ArrayLayout(particle(config), config.lanes)


def leader(config: Config) -> data.ArrayLayout:
    """The heaviest particle's attitude."""
    return vector(lane_formats(config).factor, 4)


def order(config: Config) -> data.StructLayout:
    """What the lanes are told for one sweep."""
    return data.StructLayout(
        {
            "op": max(Op).bit_length(),
            "coefficients": record(lane_formats(config).coefficients),
            "leader": leader(config),
            "epoch": EPOCH_BITS,
        }
    )


def place(config: Config) -> data.StructLayout:
    """Where a particle is stored."""
    return data.StructLayout({"row": range(config.rows), "lane": range(max(config.lanes, 2))})


def means(config: Config) -> data.StructLayout:
    return data.StructLayout({"means": words(MEANS), "total": shape(lane_formats(config).total)})


def step(config: Config) -> data.StructLayout:
    """What a phase works on."""
    return data.StructLayout(
        {
            "microseconds": range(MAX_STEP + 1),
            "reading": words(6),  # the IMU's, over this step
            "bounds": words(2),  # whose top bits are those of its largest rate, and force
            "measured": words(measured_words(config)),
            "epoch": EPOCH_BITS,
            "comb": COMB_BITS,
        }
    )


PHASE = range(len(Phase))
VERDICT = data.StructLayout(dict.fromkeys(VERDICTS, 1))
STATUS = struct(STATUS_FIELDS)
SUMMARY = struct(SUMMARY_FIELDS)


def routine_inputs(config: Config) -> data.StructLayout:
    """What the covariance unit's routines can read."""
    stepped = {
        name: step(config)[name].shape for name in ("reading", "bounds", "measured", "microseconds")
    }
    return data.StructLayout({**stepped, "leader": leader(config), **means(config).members})


def weighed_row(config: Config) -> data.StructLayout:
    """A row as it leaves the lanes."""
    formats = lane_formats(config)
    slot = {
        "particle": particle(config),
        "probe": vector(formats.mantissa),
        "accepted": 1,
        "penalty": shape(COST),
        "weight": shape(formats.weight),
        "leads": 1,
    }
    slots = data.ArrayLayout(data.StructLayout(slot), config.lanes)
    return data.StructLayout({"slots": slots, "last": 1})
