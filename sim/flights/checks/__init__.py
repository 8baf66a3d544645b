"""Finds the usual mistakes in a flight from its sensors alone. The truth is never read."""

from .diagnosis import diagnose
from .findings import Check, ClockOffset, Finding

__all__ = ["Check", "ClockOffset", "Finding", "diagnose"]
