"""Files in, files out: one function for each command. `__init__.pyi` lists them, and each is imported on first use."""

from typing import Any

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
for _name in __all__:
    globals().pop(_name, None)  # with EAGER_IMPORT set, lazy_loader has already left the bare functions here


def __getattr__(name: str) -> Any:
    job = _load(name)
    from heliofringe.jobs.shared.running import as_public_job

    globals()[name] = as_public_job(job)  # over the bare function, which lazy_loader has left here
    return globals()[name]
