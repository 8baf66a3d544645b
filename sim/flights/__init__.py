"""The flight folder."""
