"""From positions in the projected image to points on the target."""
