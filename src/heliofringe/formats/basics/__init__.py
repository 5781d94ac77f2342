"""Bytes, text, TOML, JSON and HDF5: what every format is built on."""
