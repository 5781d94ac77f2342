"""What steers a night: the rig profile, the plan, and how far it has come."""
