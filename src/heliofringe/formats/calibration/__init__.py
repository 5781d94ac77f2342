"""Calibrations of the lens, the camera, the screen and the projector."""
