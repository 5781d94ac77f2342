"""The arrays that the kernel reads and writes."""

import numpy as np

from heliofringe.simd.memory import Arrays
from heliofringe.simd.values import LANES

FAR = 1e30
REPLICATES = LANES  # independent estimates, whose scatter gives the standard error; a round is one ray for each
BLOCK = 512  # rays of a page: it and the work on it then about fill the processor's first cache
_ROW = BLOCK + LANES  # room for a last vector, which also keeps rows out of one another's cache sets
MOST_HITS = 2000
HIT_BITS = 20  # a ray's tag holds its number in this many bits, and above them the hits that it has made
MOST_WAITING = 8 * BLOCK  # rays; with more, pages that are not yet full are traced
QUEUE = 16 * BLOCK  # more than there can be waiting pages
LONGEST_LIST, LISTS = 63, 128
AXES = 10  # of the sequence of evenly spread numbers

FLAT, QUADRIC, CPC, PROFILE, GRID, TORUS = range(6)  # surfaces
RECTANGLE, SECTOR, POLYGON = range(3)  # apertures
ON_STRIPS, ON_SECTOR, ON_REVOLVED, ON_EXTRUDED = range(4)  # how rays are spread over a shape
GAUSSIAN, PILLBOX, TABULATED = range(3)
STRAIGHT, REFLECTS, DIFFUSES, REFRACTS = range(4)
PROJECTED, UNROLLED, RADIAL, CROSSWISE, TOROIDAL = range(5)  # charts
# A ray's target is one of these, or a face: twice its element's number, plus one for the back.
NOTHING, STOPPED, OWN_SHADOW = -1, -2, -3
# Entries of the sums. The first two count rays, and the others are powers.
STRUCK, HITS, INCIDENT, DIRECT, SHADED, ABSORBED, BLOCKED, ATTENUATED, REFLECTED, TRAPPED, RECEIVED, SUMS = range(12)


def _record(**fields: object) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


# A surface within an aperture. `terms` holds each kind's numbers, and `first` and `meridian` index the values.
# `bulge` is 1 if the space in front of it is convex, -1 if that behind it is, else 0.
# `ring` has the squared radii and the cosine of half the opening. `solid` marks a convex aperture.
SHAPE = _record(
    kind="i4", terms="4f4", first="i4", rows="i4", columns="i4", low="3f4", high="3f4", radius="f4", steepness="f4",
    bulge="f4", step="f4", aperture="i4", ring="3f4", turns="f4", first_strip="i4", end_strip="i4", solid="i4",
    spread="i4", meridian="i4", intervals="i4",
)  # fmt: skip
# A level trapezoid of an aperture. `start` and `end` are running shares of the area.
STRIP = _record(start="f4", end="f4", bottom="f4", height="f4", left="f4", lean="f4", width="f4", widening="f4")
FACE = _record(
    passes="f4", first_row="i4", end_row="i4", action="i4", distribution="i4", slope_error="f4", specularity="f4",
    index_ratio="f4",
)  # fmt: skip
ANGLE_ROW = _record(angle="f4", share="f4", rise="f4")
# `axes` are rows. The pairs are for front and back. Distances are compared times `bias`, which settles ties.
ELEMENT = _record(
    origin="3f8", axes="(3,3)f4", shape="i4", stage="i4", faces="2i4", targets="2i4", receiver="i4", bias="f4",
    one_sided="i4",
)  # fmt: skip
# The first child follows its parent, and lies lower along `axis` than the `second`.
NODE = _record(low="3f4", high="3f4", element="i4", second="i4", axis="i4")
TREE = _record(root="i4", elements="i4", multi_hit="i4", trace_through="i4")
# `lamp_range` is zero under the sun; else a point source at `lamp` gives unit irradiance at that distance.
SETTING = _record(
    lamp="3f8", lamp_range="f4", sun_axes="(3,3)f4", sun_kind="i4", sun_width="f4", attenuation="f4", stages="i4"
)
CHART = _record(kind="i4", turn="(2,2)f4", middle="2f4", terms="2f4")
WINDOW = _record(middle="2f4", cells_per_m="2f4", columns="i4", rows="i4", first="i4")
# What falls on one side of a receiver. Moments in u and v are about the middle of its last window.
# `refused` is what the back of a one-sided receiver blocks.
CATCH = _record(incident="f8", refused="f8", direct="f8", squares="f8", uv="2f8", uv_squares="2f8", point="3f8")
CALL = _record(begin="i8", end="i8", first_source="i4", end_source="i4", key="2i4", log_length="i4")

# `direction` points back the way that the light came, until the page is turned. `state` decides what is random.
PAGE = _record(
    point=("f4", (3, _ROW)), direction=("f4", (3, _ROW)), weight=("f4", _ROW), state=("i4", _ROW), tag=("i4", _ROW),
    count="i4", face="i4", fresh="i4", passes="i4", spare="12i4",
)  # fmt: skip
# An element that a page may meet: no nearer than `distance`, and only from between `low` and `high` in x and y.
# `scales` are one over the squares of its box's sides.
CANDIDATE = _record(
    turn="(3,3)f4", shift="3f4", distance="f4", low="2f4", high="2f4", shape="i4", own="i4", targets="2i4", bias="f4",
    keep="f4", scales="3f4", is_near="i4",
)  # fmt: skip
# All that lies within `reach` of a face, in a tree, for directions between `low` and `high`. `order` is nearest first.
LIST = _record(
    face="i4", tree="i4", low="3f4", high="3f4", reach="f4", count="i4", order=("i4", LONGEST_LIST + 1),
    candidates=(CANDIDATE, LONGEST_LIST + 1),
)  # fmt: skip
# Rows that go with the page in hand, then the state of the queue. `nearest` is zero for a ray that has ended.
WORK = _record(
    normal=("f4", (3, _ROW)), kept=("f4", _ROW), nearest=("f4", _ROW), target=("i4", _ROW), hit=("f4", (3, _ROW)),
    back=("f4", (3, _ROW)), seeds=("i4", (AXES, REPLICATES)), powers=("f4", REPLICATES), stack="64i4",
    candidate=CANDIDATE, queue=("i4", QUEUE), free=("i4", QUEUE), head="i4", tail="i4", freed="i4", made="i4",
    waiting="i4", logged="i4",
)  # fmt: skip
LOG = _record(
    face="i4", escapes="i4", point=("f4", (3, LANES)), direction=("f4", (3, LANES)), weight=("f4", LANES),
    kept=("f4", LANES), tag=("i4", LANES),
)  # fmt: skip

_I4, _F4, _F8 = np.dtype("i4"), np.dtype("f4"), np.dtype("f8")
ARRAYS = Arrays(
    fixed={
        "setting": SETTING,
        "trees": TREE,  # of what casts shadows, then of each stage
        "nodes": NODE,
        "elements": ELEMENT,  # every stage's in turn, then the shades
        "shapes": SHAPE,
        "strips": STRIP,
        "values": np.dtype("4f4"),  # of grids, profiles and meridians
        "faces": FACE,
        "angle_rows": ANGLE_ROW,
        "sun_squares": np.dtype("4f4"),  # quantiles of the squared angle, each with the step to the next
        "charts": CHART,
        "windows": WINDOW,
        "first_windows": _I4,  # (receiver + 1,)
        "sources": _I4,  # faces
        "rounds": np.dtype("i8"),  # (source + 1,) running count
        "weights": _F4,  # (source,) of a ray that meets it squarely
        "sobol": np.dtype((_I4, (4, 256))),  # (axis,)
        "call": CALL,
    },
    changing={
        "pages": PAGE,  # the first is for launching
        "open_pages": _I4,  # (face,) or zero
        "lists": LIST,
        "work": WORK,
        "cells": _F8,
        "catches": CATCH,  # (receiver, side)
        "powers": _F8,  # (receiver, replicate) absorbed
        "sums": _F8,
        "log": LOG,
    },
)
