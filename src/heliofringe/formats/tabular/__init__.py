"""What `csv_reading` needs besides CSV: workbooks, and the usual names of columns."""
