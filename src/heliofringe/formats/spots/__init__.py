"""Photos of a heliostat's spot, and their description."""
