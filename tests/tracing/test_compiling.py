import numba
from heliofringe.tracing.kernels import compiling

from heliofringe.cli.terminal import progress_bars
from heliofringe.workers import COMPILING, Workers


def test_a_kernel_with_nowhere_to_be_cached_still_runs_and_is_announced_once(monkeypatch, capsys):
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "IPythonCacheLocator")  # finds no folder for a file
    double, halve = compiling.entry(lambda x: 2 * x), compiling.entry(lambda x: x / 2)
    with progress_bars() as progress, compiling.announced(Workers(1, progress)) as watch:
        assert halve(double(3.0)) == 3
    assert capsys.readouterr() == (f"{COMPILING}.\n", "") and watch.seconds > 0
    with progress_bars() as progress, compiling.announced(Workers(1, progress)):
        assert double(4.0) == 8
    assert capsys.readouterr().out == ""
