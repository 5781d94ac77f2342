"""The camera, the projector and the sequence that records a night."""
