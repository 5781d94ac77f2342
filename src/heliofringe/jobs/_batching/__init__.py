"""The parts of `batch`."""
