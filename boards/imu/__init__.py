"""The standalone option: the FPGA reads an ICM-42688-P over SPI and timestamps its samples."""
