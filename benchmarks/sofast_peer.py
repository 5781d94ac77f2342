"""Time SOFAST on an ensemble recording. Run by measuring.py, in OpenCSP's own environment."""

import json
import sys
import time
from pathlib import Path

from common import peak_megabytes
from opencsp.app.sofast.lib.DefinitionEnsemble import DefinitionEnsemble
from opencsp.app.sofast.lib.DefinitionFacet import DefinitionFacet
from opencsp.app.sofast.lib.DisplayShape import DisplayShape
from opencsp.app.sofast.lib.ImageCalibrationScaling import ImageCalibrationScaling
from opencsp.app.sofast.lib.MeasurementSofastFringe import MeasurementSofastFringe
from opencsp.app.sofast.lib.ProcessSofastFringe import ProcessSofastFringe
from opencsp.app.sofast.lib.SpatialOrientation import SpatialOrientation
from opencsp.common.lib.camera.Camera import Camera
from opencsp.common.lib.deflectometry.Surface2DParabolic import Surface2DParabolic

files, enlargement = json.loads(sys.argv[1]), int(sys.argv[2])
settings = json.loads(Path(files["expected"]).read_text())["ensemble"]["settings"]

started = time.process_time()
recording = MeasurementSofastFringe.load_from_hdf(files["recording"])
recording.calibrate_fringe_images(ImageCalibrationScaling.load_from_hdf(files["response"]))
solver = ProcessSofastFringe(
    recording,
    SpatialOrientation.load_from_hdf(files["orientation"]),
    Camera.load_from_hdf(files["camera"]),
    DisplayShape.load_from_hdf(files["display"]),
)
for key, value in settings["mask"].items():
    setattr(solver.params.mask, key, value)
for key, value in settings["outline"].items():
    setattr(solver.params.geometry, key, value if key.endswith("frac_keep") else value * enlargement)
layout = DefinitionEnsemble.load_from_json(files["ensemble"])
facets = [DefinitionFacet.load_from_json(files["facet"])] * layout.num_facets
surfaces = [Surface2DParabolic((100.0, 100.0), False, settings["fit_every_nth_point"]) for _ in facets]
solver.process_optic_multifacet(facets, layout, surfaces)
print(json.dumps({"cpu_s": time.process_time() - started, "peak_mb": peak_megabytes()}))
