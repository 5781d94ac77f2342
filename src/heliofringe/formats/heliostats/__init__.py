"""Heliostats' designs, screws and limits, and a field's layout."""
