"""A field seen from above."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from heliofringe.arrays import Array


def frame_field(axes: Axes, places_m: Array, side_points: float) -> float:
    """Set the axes about the places (n, 2). Returns the diameter of dots, in points, that keep clear of each other."""
    low, high = places_m.min(axis=0), places_m.max(axis=0)
    span = 1.14 * max(float((high - low).max()), 20.0)
    (left, bottom), (right, top) = (low + high - span) / 2, (low + high + span) / 2
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", xlabel="east (m)", ylabel="north (m)")
    axes.set_facecolor("#eef1f4")
    distinct = np.unique(places_m, axis=0)
    spacing = np.quantile(KDTree(distinct).query(distinct, 2)[0][:, 1].clip(max=span), 0.2)
    return float(np.clip(0.85 * spacing / span * side_points, 1.0, side_points / 24))


def draw_values(axes: Axes, places_m: Array, values: Array, diameter: float, label: str, **colours: Any) -> None:
    dots = axes.scatter(
        places_m[:, 0],
        places_m[:, 1],
        c=values,
        s=diameter**2,
        linewidths=0.5 * (diameter > 6),
        edgecolors="0.3",
        **colours,
    )
    axes.figure.colorbar(dots, ax=axes, label=label, shrink=0.8)


def plain(text: str) -> str:
    """Users' text for a figure: short, printable, and never read as a formula."""
    text = "".join(sign if sign.isprintable() else "?" for sign in text)
    return (text if len(text) <= 24 else text[:23] + "…").replace("$", r"\$")
