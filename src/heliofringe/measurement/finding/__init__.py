"""Find which of the lit things in a frame is which heliostat."""
