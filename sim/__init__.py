"""Testbenches, flights, engines and the lab."""
