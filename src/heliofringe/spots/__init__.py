"""Find a heliostat's spot in a photo, and compare it with the predicted one."""
