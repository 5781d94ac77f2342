"""Jobs that work the camera and the projector, or plan their night."""
