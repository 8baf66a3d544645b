"""Board top levels, the host link and builds."""
