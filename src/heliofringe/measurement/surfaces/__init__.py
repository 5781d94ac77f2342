"""From target points to each facet's normals, slopes and heights."""
