from host.conftest import flight, rbpf

__all__ = ["flight", "rbpf"]
