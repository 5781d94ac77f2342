"""Tables: CSV files in and out, workbooks, and the usual names of columns."""
