"""A capture folder: its description and its frames."""
