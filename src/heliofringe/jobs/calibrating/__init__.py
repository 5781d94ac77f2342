"""Jobs that calibrate the rig."""
