"""Monte Carlo ray tracing."""
