"""A simulated bench that writes SOFAST's files. It works in SOFAST's frames, and shares no code with the product."""

import json
from dataclasses import dataclass

import h5py
import numpy as np
import shapely
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

SHAPE, FOCAL_PX, PITCH_M, SCREEN_M, DOTS = (300, 360), 2000.0, 0.085, 4.0, 22
CAMERA, MIRROR = np.array([2.5, 0.1, 0.8]), np.array([0.3, 0.2, 10.0])  # in the screen's frame, whose y is down


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def frame_along(z, y):
    x = unit(np.cross(y, z))
    return np.column_stack([x, np.cross(z, x), z])


TO_SCREEN = frame_along(unit(MIRROR - CAMERA), [0.0, 1.0, 0.0])
MIRROR_FRAME = frame_along(unit(unit(CAMERA - MIRROR) + unit([0.15, -0.1, 0.0] - MIRROR)), [0.01, -1.0, 0.0])


@dataclass
class Bench:
    corners: np.ndarray  # (n, 2) of every facet
    origins: tuple = ((0.0, 0.0, 0.0),)
    design_turns: tuple = ((0.0, 0.0, 0.0),)
    errors: tuple = ((0.0, 0.0, 0.0),)  # turns of each facet in the ensemble's frame, beyond the design
    focal_m: tuple = (60.0, 90.0)

    @property
    def turns(self):
        return Rotation.from_rotvec(self.errors) * Rotation.from_rotvec(self.design_turns)

    def looks(self, pixels):
        """The screen's (x, y) that each pixel (..., 2) shows, or NaN; and its facet, or -1."""
        ideal = (pixels - (np.array(SHAPE[::-1]) - 1) / 2) / FOCAL_PX
        rays = unit(np.concatenate([ideal, np.ones_like(ideal[..., :1])], axis=-1)) @ TO_SCREEN.T
        looks, facets = np.full(pixels.shape, np.nan), np.full(pixels.shape[:-1], -1)
        for facet, (origin, turn) in enumerate(zip(self.origins, self.turns.as_matrix(), strict=True)):
            frame, centre = MIRROR_FRAME @ turn, MIRROR + MIRROR_FRAME @ origin
            start, along, sag = (CAMERA - centre) @ frame, rays @ frame, 0.0
            for _ in range(2):
                hits = start + along * ((sag - start[2]) / along[..., 2])[..., None]
                sag = hits[..., :2] ** 2 @ (0.25 / np.array(self.focal_m))
            on = shapely.contains_xy(shapely.Polygon(self.corners), hits[..., 0], hits[..., 1])
            normals = unit(np.column_stack([-hits[on, :2] / 2 / self.focal_m, np.ones(on.sum())])) @ frame.T
            onward = rays[on] - 2 * np.sum(rays[on] * normals, axis=1, keepdims=True) * normals
            points = centre + hits[on] @ frame.T
            looks[on], facets[on] = (points - onward * points[:, 2:] / onward[:, 2:])[:, :2], facet
        return looks, facets

    def known_dots(self):
        """For each facet: column, row, x index, y index of the dot nearest its middle."""
        pixels = np.indices(SHAPE, float)[::-1].transpose(1, 2, 0)
        looks, facets = self.looks(pixels)
        for facet in range(len(self.origins)):
            own, indices = pixels[facets == facet], looks[facets == facet] / PITCH_M
            index = np.rint(indices.mean(axis=0))
            yield [*own[np.abs(indices - index).sum(axis=1).argmin()], *index]

    def write(self, folder, *, dots):
        """The recording's path, and the other files by option."""
        looks, facets = self.looks(np.indices(2 * np.array(SHAPE))[::-1].transpose(1, 2, 0) / 2 - 0.25)
        random, looks = np.random.default_rng(0), np.nan_to_num(looks)

        def photo(light):
            sharp = (light * (facets >= 0)).reshape(SHAPE[0], 2, -1, 2).mean(axis=(1, 3))
            return np.rint(6 + 200 * gaussian_filter(sharp, 0.6) + random.normal(0, 1, SHAPE)).astype(np.uint8)

        recording = {"name": "bench", "dist_optic_screen": np.linalg.norm(MIRROR), "v_measure_point_facet": np.zeros(3)}
        if dots:
            off_dot = np.linalg.norm(looks / PITCH_M - np.rint(looks / PITCH_M), axis=-1)
            origin = np.unravel_index(np.where(facets >= 0, np.linalg.norm(looks, axis=-1), 9).argmin(), facets.shape)
            recording |= {"image": photo(1 - 0.7 / (1 + (off_dot / 0.22) ** 8)), "origin": np.array(origin[::-1]) / 2}
            counted = np.arange(-DOTS, DOTS + 1)
            places = np.dstack([*np.meshgrid(counted * PITCH_M, counted * PITCH_M), np.zeros((len(counted),) * 2)])
            display = {"x_dot_index": counted, "y_dot_index": counted, "xyz_dot_loc": places}
            groups = {"MeasurementSofastFixed": recording, "DotLocationsFixedPattern": display}
        else:
            fractions, periods = (0.5 - looks[..., 1] / SCREEN_M, 0.5 + looks[..., 0] / SCREEN_M), [0.9, 7.9]
            phases = [
                2 * np.pi * (count * each - step / 4) for each in fractions for count in periods for step in range(4)
            ]
            recording |= {"fringe_images": np.dstack([photo(0.5 + 0.5 * np.cos(each)) for each in phases])}
            recording |= {"fringe_periods_x": periods, "fringe_periods_y": periods}
            display = {"screen_model": "rectangular2D", "screen_x": SCREEN_M, "screen_y": SCREEN_M}
            groups = {"MeasurementSofastFringe": recording, "DisplayShape": display}
        matrix = [[FOCAL_PX, 0, (SHAPE[1] - 1) / 2], [0, FOCAL_PX, (SHAPE[0] - 1) / 2], [0, 0, 1]]
        groups["Camera"] = {"intrinsic_mat": matrix, "distortion_coef": np.zeros(5), "image_shape_xy": SHAPE[::-1]}
        turn = Rotation.from_matrix(TO_SCREEN).as_rotvec()
        groups["SpatialOrientation"] = {"r_cam_screen": turn, "v_cam_screen_cam": -CAMERA @ TO_SCREEN}
        groups["kept/DefinitionEnsemble"] = {
            "v_facet_locations": np.transpose(self.origins),
            "r_facet_ensemble": self.design_turns,
            "v_centroid_ensemble": np.zeros((3, 1)),
        }
        path = folder / "bench.h5"
        with h5py.File(path, "w") as file:
            for group, datasets in groups.items():
                file.create_group(group).update(datasets)
        x, y = self.corners.T.tolist()
        facet = {"v_facet_corners": {"x": x, "y": y, "z": [0] * len(x)}, "v_centroid_facet": dict.fromkeys("xyz", (0,))}
        (folder / "facet.json").write_text(json.dumps(facet))
        return path, dict.fromkeys(("camera", "display", "orientation", "ensemble"), path) | {
            "facet": folder / "facet.json"
        }


def regular(corners, radius_m):
    angles = 2 * np.pi * (np.arange(corners) + 0.5) / corners
    return radius_m * np.column_stack([np.sin(angles), -np.cos(angles)])
