"""The host's end of the serial protocol in `rbpf.spec.link`."""
