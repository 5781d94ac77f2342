"""From phase-shifted frames to positions in the projected image."""
