"""The golden model: exact to the bit and, given a data sheet, to the cycle."""
