"""Software models of the filter."""
