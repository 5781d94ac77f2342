"""Compiled code. It allocates nothing and holds no lock, so any number of threads can run it."""
