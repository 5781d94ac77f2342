"""Where the mirror looks on the target, and whether the screen map agrees."""
