"""Pages and sentences on photographed spots."""
