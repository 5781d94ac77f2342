"""How uncertain canting and curvature are."""
