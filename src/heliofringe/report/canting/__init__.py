"""Pages and sentences on work orders and differences."""
