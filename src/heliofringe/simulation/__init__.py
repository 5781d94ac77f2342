"""The virtual rig: what a camera would see of a known heliostat."""
