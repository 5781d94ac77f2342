"""Questions asked of measured heliostats: sampling, sensitivity, fields and canting correction."""
