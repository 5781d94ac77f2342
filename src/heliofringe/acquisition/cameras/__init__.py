"""Real cameras, through GenICam."""
