"""Frames, cameras, the target, the heliostat and the sun."""
