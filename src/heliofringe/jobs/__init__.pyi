from .batching.batch import batch
from .calibrating.calibrate_board import calibrate_board
from .calibrating.calibrate_lens import calibrate_lens
from .calibrating.calibrate_position import calibrate_position
from .calibrating.calibrate_response import calibrate_response
from .calibrating.calibrate_screen import calibrate_screen
from .exchange.export import export
from .exchange.import_paint import import_paint
from .exchange.import_points import import_points
from .exchange.import_sofast import import_sofast
from .measuring.demo import demo
from .measuring.init import init
from .measuring.measure import measure
from .recording.capture import capture
from .recording.list_devices import list_devices
from .recording.live_view import live_view
from .recording.plan_night import plan_night
from .recording.record_screen import record_screen
from .recording.record_spot import record_spot
from .recording.write_patterns import write_patterns
from .spots.compare import compare
from .spots.locate import locate
from .studies.difference import difference
from .studies.recant import recant
from .studies.study_field import study_field
from .studies.study_sensitivity import study_sensitivity
from .studies.study_spfs import study_spfs
from .tracing.flux import flux
from .tracing.series import series
from .tracing.sweep import sweep
from .tracing.trace import trace
from .tracing.write_stinput import write_stinput

__all__ = [
    "batch",
    "calibrate_board",
    "calibrate_lens",
    "calibrate_position",
    "calibrate_response",
    "calibrate_screen",
    "capture",
    "compare",
    "demo",
    "difference",
    "export",
    "flux",
    "import_paint",
    "import_points",
    "import_sofast",
    "init",
    "list_devices",
    "live_view",
    "locate",
    "measure",
    "plan_night",
    "recant",
    "record_screen",
    "record_spot",
    "series",
    "study_field",
    "study_sensitivity",
    "study_spfs",
    "sweep",
    "trace",
    "write_patterns",
    "write_stinput",
]
