"""Samples in and estimates out, over the RTL and the models."""
