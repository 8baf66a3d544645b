"""The `rbpf` command."""
