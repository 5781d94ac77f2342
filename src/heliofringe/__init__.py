"""Deflectometry for solar-tower heliostats.

The public API is the names in `__init__.pyi`, and those of `heliofringe.jobs` and `heliofringe.design`. All other
modules are internal. A name is imported on first use, so that `--help` and each command load only what they need.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
