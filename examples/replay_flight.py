"""Simulates a short flight, runs it through the generated Verilog, and prints the error."""

from rbpf.api import replay, simulate

flight = simulate("indoor", "build/indoor", seconds=4)
result = replay(flight, "default", engine="rtl")
print(f"{result.errors.position:.3f} m RMS; the last height is {result.estimates['z'][-1]:.2f} m")
