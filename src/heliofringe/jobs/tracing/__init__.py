"""Jobs that trace sunlight."""
