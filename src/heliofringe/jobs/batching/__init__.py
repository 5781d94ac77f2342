"""The `batch` job and its parts."""
