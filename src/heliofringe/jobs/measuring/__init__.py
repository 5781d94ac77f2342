"""Jobs that turn a capture into a measurement."""
