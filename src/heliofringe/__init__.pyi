from . import design, jobs
from ._version import __version__
from .acquisition.night.schedule import Outcome
from .calibration.lens import LensFit
from .calibration.resection import Resection
from .calibration.screen import ScreenCalibration
from .errors import InputError
from .flux.elements import ElementFlux
from .flux.maps import FluxMap
from .flux.prediction import FluxSettings
from .formats.capture.draft import Draft
from .formats.results.measurement_h5 import read_measurement
from .jobs.exchange.export import Export
from .jobs.recording.list_devices import Devices
from .measurement.result import Measurement, Measurements, Record, Surfaces
from .spots.comparison import Comparison
from .spots.spot import Spot
from .studies.campaign import Batch, BatchEntry
from .studies.difference import Difference
from .studies.field import FieldStudy
from .studies.sampling_density import SpfsStudy
from .studies.sensitivity import SensitivityStudy
from .studies.work_order import WorkOrder
from .tracing.tally import Losses

__all__ = [
    "Batch",
    "BatchEntry",
    "Comparison",
    "Devices",
    "Difference",
    "Draft",
    "ElementFlux",
    "Export",
    "FieldStudy",
    "FluxMap",
    "FluxSettings",
    "InputError",
    "LensFit",
    "Losses",
    "Measurement",
    "Measurements",
    "Outcome",
    "Record",
    "Resection",
    "ScreenCalibration",
    "SensitivityStudy",
    "SpfsStudy",
    "Spot",
    "Surfaces",
    "WorkOrder",
    "__version__",
    "design",
    "jobs",
    "read_measurement",
]
