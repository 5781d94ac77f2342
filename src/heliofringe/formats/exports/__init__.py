"""Measured facets for other programs: meshes, point clouds and their places."""
