"""The files of Sandia's SOFAST (OpenCSP), in their present layout and in that of early 2024."""
