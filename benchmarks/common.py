"""What the benchmarks share."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.processor())
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"


def peak_megabytes() -> float:
    """Of this process. Linux only: its `ru_maxrss` would inherit the parent's."""
    status = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def run_child(command: list[Any], **environment: str) -> Any:
    """Run a fresh process, so that its memory is its own, and read the JSON on its last line."""
    done = subprocess.run(list(map(str, command)), env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def command_seconds(*arguments: Any) -> float:
    """Wall time of a whole command on one thread, with its start-up, its files and its report."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "heliofringe", *map(str, arguments), "--threads", "1", "-o", out]
        started = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env=os.environ | ONE_THREAD)
        return time.perf_counter() - started


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print()


def require(holds: bool, claim: str) -> None:
    """A benchmark fails when a figure is noticeably worse than the docs say."""
    if not holds:
        raise SystemExit(f"Missed: {claim}")
