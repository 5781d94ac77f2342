"""One module for each file format, ours and others."""
