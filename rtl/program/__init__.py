"""The routines that the covariance unit runs, and their assembler."""
