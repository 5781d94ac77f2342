"""Figures as SVG with directly encoded images: a hundredth of matplotlib's cost, and parts that can be pointed at."""
