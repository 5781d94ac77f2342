"""Pages and sentences on traced light."""
