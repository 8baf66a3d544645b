"""A core as a block in someone else's design: its buses, registers and C driver."""
