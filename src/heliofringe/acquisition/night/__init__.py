"""A night of many captures: their groups, their order, and the work that overlaps."""
