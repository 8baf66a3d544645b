"""Area estimates that need no synthesis, and the search for the largest config that fits."""
