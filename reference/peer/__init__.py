"""The filter in C, which the core is timed against."""
