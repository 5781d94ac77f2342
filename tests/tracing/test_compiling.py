import llvmlite.binding as llvm
import numpy as np
import pytest
from support import SAMPLE

from heliofringe.cli.terminal import progress_bars
from heliofringe.jobs.tracing.scenes import open_scene
from heliofringe.simd.compiling import Kernel
from heliofringe.simd.flow import vectors
from heliofringe.simd.memory import Arrays
from heliofringe.tracing.kernel import loop, records
from heliofringe.tracing.map_frame import map_frame
from heliofringe.tracing.tracer import trace
from heliofringe.workers import COMPILING, Workers


def double(arrays):
    for lanes in vectors(32):
        arrays.numbers[lanes] = arrays.numbers[lanes] * 2


def doubled(capsys):
    """What a new process computes and says."""
    kernel = Kernel(double, Arrays(fixed={}, changing={"numbers": np.dtype(np.float32)}))
    numbers = np.arange(32, dtype=np.float32)
    with progress_bars() as progress:
        kernel.prepare(Workers(1, progress))
    kernel({"numbers": numbers})
    assert numbers.tolist() == list(range(0, 64, 2))
    return "".join(capsys.readouterr())


def test_compiling_is_announced_and_happens_once(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("HELIOFRINGE_CACHE_DIR", str(tmp_path))
    assert COMPILING in doubled(capsys)
    assert doubled(capsys) == ""


def test_damaged_machine_code_is_never_run(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("HELIOFRINGE_CACHE_DIR", str(tmp_path))
    doubled(capsys)
    (cached,) = tmp_path.iterdir()
    cached.write_bytes(cached.read_bytes()[:-40])
    assert COMPILING in doubled(capsys)


def test_a_kernel_with_nowhere_to_be_kept_still_runs(monkeypatch, tmp_path, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HELIOFRINGE_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert COMPILING in doubled(capsys) and COMPILING in doubled(capsys)


@pytest.mark.parametrize("processor", [("", ""), ("haswell", "+avx2,+fma")])
def test_older_processors_get_the_same_answer(monkeypatch, processor):
    if processor[0] and not llvm.get_host_cpu_features().get("avx2"):
        pytest.skip("this processor has no AVX2")
    scene = open_scene(SAMPLE / "scenes" / "defrac_secondary.toml", None).scene
    native = trace(scene, map_frame(scene), (5, 5), 100_000, 0)
    monkeypatch.setattr(loop, "KERNEL", Kernel(loop.trace_rounds, records.ARRAYS, processor))
    portable = trace(scene, map_frame(scene), (5, 5), 100_000, 0)
    assert portable.catches[0].cell_power_w[0] == pytest.approx(
        native.catches[0].cell_power_w[0], abs=2e-3 * native.power_w
    )
