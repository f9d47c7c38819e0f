"""Mortality data: the Surface and Dataset types, the file reader and the download sources."""
