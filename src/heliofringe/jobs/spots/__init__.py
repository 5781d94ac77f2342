"""Jobs on photos of spots."""
