"""Simulated flights, scores and plots."""
