"""Pages and sentences on the sampling and sensitivity studies."""
