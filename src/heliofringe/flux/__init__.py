"""Flux maps, spot photos and their comparison."""
