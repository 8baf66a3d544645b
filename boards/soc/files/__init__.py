"""A core's Verilog behind its interface, and the files that go with it."""
