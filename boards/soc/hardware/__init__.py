"""The logic between a core's three streams and a system's buses."""
