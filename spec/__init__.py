"""What the hardware and the models agree on: config, formats, packets and tables."""
