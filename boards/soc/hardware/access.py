"""What each bus is turned into: one register access at a time."""

from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rbpf.spec.formats import WORD_BITS
from rbpf.spec.registers import SPAN, WORD_BYTES

INDEX = range(SPAN // WORD_BYTES)

ACCESS = wiring.Signature(
    {
        "valid": Out(1),
        "write": Out(1),
        "index": Out(INDEX),
        "write_data": Out(WORD_BITS),
        "strobes": Out(WORD_BYTES),
        "done": In(1),
        "read_data": In(WORD_BITS),
        "refused": In(1),
    }
)
"""The request holds until `done` pulses. The answer holds from then until the next request."""
