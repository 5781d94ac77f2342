"""Pages and sentences on a measurement."""
