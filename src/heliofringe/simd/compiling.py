"""Compile a kernel for this processor, keep the machine code for later runs, and call it."""

import ctypes
import hashlib
import os
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from heliofringe.arrays import Array
from heliofringe.simd.flow import define
from heliofringe.simd.memory import Arrays
from heliofringe.simd.writing import new_module
from heliofringe.workers import COMPILING, SERIAL, Workers

_DIGEST_BYTES = 32


class Kernel:
    """`processor` is a name and its features, in LLVM's words; by default it is the one that runs this."""

    def __init__(
        self, body: Callable[[Arrays], None], arrays: Arrays, processor: tuple[str, str] | None = None
    ) -> None:
        self._body, self._arrays, self._processor = body, arrays, processor
        self._lock, self._dtypes = threading.Lock(), arrays.dtypes
        self._engine: Any = None
        self._function: Any = None

    def prepare(self, workers: Workers = SERIAL) -> float:
        """Compile or load it, unless that is done. Returns the seconds that it took."""
        started = time.perf_counter()
        with self._lock:
            if self._function is None:
                self._load(workers)
        return time.perf_counter() - started

    def __call__(self, arrays: Mapping[str, Array]) -> None:
        """Other threads run meanwhile."""
        for name, dtype in self._dtypes.items():
            if arrays[name].dtype != dtype.base or not arrays[name].flags.c_contiguous:
                raise TypeError(f"{name} must be a contiguous array of {dtype}")
        self._function((ctypes.c_void_p * len(self._dtypes))(*(arrays[name].ctypes.data for name in self._dtypes)))

    def _load(self, workers: Workers) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        processor, features = self._processor or _own_processor()
        with new_module(features.split(",")) as written:
            define("kernel", self._body, [self._arrays], public=True)
        text, triple = "\n".join(written.parts.values()), llvm.get_process_triple()
        machine = llvm.Target.from_triple(triple).create_target_machine(processor, features, opt=2, jit=True)
        key = hashlib.sha256(repr((text, triple, processor, features, llvm.llvm_version_info)).encode())
        paths = [folder / f"kernel-{key.hexdigest()[:20]}.bin" for folder in _cache_folders()]
        if (code := next(filter(None, map(_read, paths)), None)) is None:
            code = _compile(text, machine, workers)
            any(_save(path, code) for path in paths)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._function = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self._engine.get_function_address("kernel"))


def _own_processor() -> tuple[str, str]:
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot read the features on every system
        return "", ""


def _compile(text: str, machine: Any, workers: Workers) -> bytes:
    workers.report(COMPILING, 0, 2)
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    # The code is vectorised as it is written, so these few passes do as well as LLVM's whole pipeline.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.add_new_gvn_pass()
    passes.add_loop_rotate_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    workers.report(COMPILING, 1, 2)
    code = machine.emit_object(module)
    workers.report(COMPILING, 2, 2)
    return code


def _cache_folders() -> list[Path]:
    """Beside the package or, if that is read-only, in the user's cache. Released programs set numba's variable."""
    if chosen := os.environ.get("HELIOFRINGE_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    folders = [Path(__file__).parent / "__pycache__"]
    with suppress(RuntimeError):  # there is no home folder
        usual = Path.home() / {"win32": "AppData/Local", "darwin": "Library/Caches"}.get(sys.platform, ".cache")
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or usual) / "heliofringe")
    return folders


def _read(path: Path) -> bytes | None:
    """None unless the file is whole: running damaged code would crash."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    digest, code = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def _save(path: Path, code: bytes) -> bool:
    draft = path.with_suffix(f".{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        return False
    return True
