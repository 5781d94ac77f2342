"""What a whole field puts on its receiver, and what each group and each heliostat adds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from heliofringe.arrays import Array
from heliofringe.flux.maps import FluxMap, added
from heliofringe.geometry.frames import unit
from heliofringe.geometry.target import Target
from heliofringe.measurement.result import Measurement
from heliofringe.studies.field_layout import Layout, unseen_in_field
from heliofringe.tracing.collectors import box
from heliofringe.tracing.scene import Element, target_stage
from heliofringe.tracing.tally import Losses

if TYPE_CHECKING:
    from heliofringe.studies.field_patches import PatchLight

_TOP = 0.95  # of the peak
_MISPLACED = 0.05  # of the range


@dataclass(frozen=True, eq=False)
class FieldStudy:
    """The light of a field. All but `by_slope_scale` has the slope errors as measured.

    Attributes
    ----------
    flux : FluxMap
        Of the whole field.
    groups : dict of str to FluxMap
        Of each group of heliostats.
    by_slope_scale : dict of float to FluxMap
        With the slope errors multiplied by each number.
    heliostats : dict of str to array
        The columns of contributions.csv.
    """

    by_slope_scale: dict[float, FluxMap]
    groups: dict[str, FluxMap]
    heliostats: dict[str, Array]  # the columns of contributions.csv

    @property
    def flux(self) -> FluxMap:
        return self.by_slope_scale[1.0]

    @property
    def taken(self) -> list[datetime]:
        """The dates of the measurements that have one, earliest first by the clocks at the site."""
        return sorted(map(datetime.fromisoformat, set(self.heliostats["taken"]) - {""}), key=datetime.isoformat)

    @property
    def peak_shares(self) -> dict[str, float]:
        """Each group's share of the flux where the field's is within 5 % of its peak; one cell would be noisy."""
        top = self.flux.flux_w_m2 >= _TOP * self.flux.peak_w_m2
        whole = self.flux.flux_w_m2[top].sum() or np.nan
        return {name: float(flux.flux_w_m2[top].sum() / whole) for name, flux in self.groups.items()}


def _record_columns(layout: Layout, measurements: Mapping[Any, Measurement]) -> dict[str, Array]:
    """For each heliostat, the capture that its glass is from and when that was taken; empty where not recorded."""
    records = {source: measurement.record for source, measurement in measurements.items()}
    texts = {
        source: (each.capture or "", each.taken.isoformat() if each.taken else "") for source, each in records.items()
    }
    return dict(
        zip(("capture", "taken"), np.array([texts[source] for source in layout.sources], object).T, strict=True)
    )


def gather(
    lights: "Iterable[PatchLight]",
    layout: Layout,
    groups: Mapping[str, Array],
    receiver: Target,
    measurements: Mapping[Any, Measurement],
) -> FieldStudy:
    warnings = _doubts(layout, measurements, receiver)
    by_scale: dict[float, FluxMap] = {}
    by_group: dict[str, FluxMap] = {}
    names = [f"{loss.name}_w" for loss in fields(Losses)] + ["power_w"]
    budgets, members = np.zeros((len(layout.ids), len(names))), np.empty(len(layout.ids), object)

    def add(sums: dict[Any, FluxMap], key: Any, flux: FluxMap) -> None:
        sums[key] = added(sums[key], flux) if key in sums else flux

    for light in lights:
        for scale, flux in light.by_slope_scale.items():
            add(by_scale, scale, flux)
        add(by_group, light.group, light.by_slope_scale[1.0])
        budgets[light.rows], members[light.rows] = light.budgets_w, light.group
    by_scale[1.0] = replace(by_scale[1.0], warnings=warnings + by_scale[1.0].warnings)
    columns = {
        "id": np.array(layout.ids, object),
        "group": members,
        **dict(zip(("east_m", "north_m", "up_m"), layout.centres_m.T, strict=True)),
        "range_m": np.linalg.norm(layout.centres_m - receiver.centre_m, axis=1),
        "borrowed": layout.borrowed.astype(int),
        "sunlight_w": budgets.sum(axis=1),
        **dict(zip(names, budgets.T, strict=True)),
        **_record_columns(layout, measurements),
    }
    return FieldStudy(by_scale, {name: by_group[name] for name in groups}, columns)


def _doubts(layout: Layout, measurements: Mapping[Any, Measurement], receiver: Target) -> tuple[str, ...]:
    measured_at = np.array([measurements[source].centre_m for source in layout.sources])
    apart = np.linalg.norm(measured_at - layout.centres_m, axis=1)
    ranges = np.linalg.norm(layout.centres_m - receiver.centre_m, axis=1)
    warnings = unseen_in_field(sum(not each.seen.all() for each in measurements.values()))
    if len(rows := np.flatnonzero(~layout.borrowed & (apart > _MISPLACED * ranges))):
        warnings += (
            f"Heliostat {layout.ids[rows[0]]} stands {apart[rows[0]]:.1f} m from where it was measured"
            f"{f', and {len(rows) - 1:,} more are as far off' if len(rows) > 1 else ''}. A `measurement` keeps its "
            "canting; name the file under `borrow` to have it canted for the range.",
        )
    return warnings


def tower(receiver: Target, width_m: float, ground_m: float) -> tuple[Element, ...]:
    """The receiver, and an upright square tower behind it that ends at its top edge."""
    middle = receiver.centre_m[:2] - width_m / 2 * unit(receiver.normal * [1, 1, 1e-9])[:2]
    top = receiver.to_site(receiver.size_m / 2)[2]
    walls = box(np.append(middle - width_m / 2, min(ground_m, top - 1)), np.append(middle + width_m / 2, top))
    return (*target_stage(receiver).elements, *walls)
