"""What is measured once for a rig: the lens, the projector's response, the screen map and the camera's position."""
