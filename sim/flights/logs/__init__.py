"""Reads flights from the logs that autopilots and robots write."""

from .opening import open_flight
from .options import LogOptions

__all__ = ["LogOptions", "open_flight"]
