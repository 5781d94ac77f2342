"""Scenes in TOML, version 1. docs/tracer.md lists the keys."""
