"""Surfaces and recordings from other programs."""
