"""Models of the shell that fuses late measurements at their true times."""
