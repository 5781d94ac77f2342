"""Pages and sentences on many heliostats."""
