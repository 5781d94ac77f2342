"""From a capture to canting and surfaces."""
