"""Place the camera, the heliostat and its facets by the facets' edges."""
