"""Simulated flights, flows, scores, comparisons, sweeps, and their plots and pages."""
