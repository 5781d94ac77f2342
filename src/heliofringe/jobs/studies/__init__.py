"""Jobs that draw conclusions from measurements."""
