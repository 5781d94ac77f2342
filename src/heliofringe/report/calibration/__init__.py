"""Pages and sentences on calibrations."""
