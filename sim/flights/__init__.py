"""Flights: the folder, the readers of logs, their checks, and what a core is fed."""
