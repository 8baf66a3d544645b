"""cocotb testbenches that hold the RTL to the golden model on every cycle."""
