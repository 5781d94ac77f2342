"""Reading the PAINT database of the Jülich solar tower (paint-database.org)."""
