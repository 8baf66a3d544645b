"""The shell that fuses late measurements at their true times, around the filter."""
