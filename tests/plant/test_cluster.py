"""A real scheduler and real worker processes, all on loopback."""

import json
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from heliofringe import FluxSettings, InputError, jobs
from heliofringe.jobs.batching import cluster as _cluster
from heliofringe.workers import SERIAL

distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """The scheduler's address, and the processes of its three workers."""
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", "False")
    file, processes = tmp_path / "scheduler.json", []

    def start(kind, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *LOOPBACK, *options]
        processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", file)
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        for _ in range(3):
            start("worker", address, "--no-nanny", "--nthreads", "1")
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(3, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_workers_gives_the_local_results(
    cluster, campaign, measured, layout, tmp_path, monkeypatch
):
    import psutil

    address, workers = cluster

    def kill_one_at_work():
        while not done.wait(0.02):
            if busy := [worker for worker in workers if psutil.Process(worker.pid).children()]:
                busy[0].kill()
                return workers.remove(busy[0])

    done, killer = threading.Event(), threading.Thread(target=kill_one_at_work)
    killer.start()
    try:
        jobs.batch(campaign.captures, tmp_path / "out", scheduler=address, **campaign.options)
    finally:
        done.set()
        killer.join()
    assert len(workers) == 2 and not any(psutil.Process(worker.pid).children() for worker in workers)
    for name in ("heliostats.csv", "a/facets.csv", "b/facets.csv"):
        assert (tmp_path / "out" / name).read_bytes() == (campaign.out / name).read_bytes()

    names = [measured(f"{seed}.h5", seed=seed, canting=1e-3, slope=1e-3) for seed in range(3)]
    path = layout("borrow", *((4 * (n % 3), 50 + 4 * (n // 3), -15, names[n % 3]) for n in range(9)))
    options = {"sun_direction": (1, -1, 0.4), "slope_scales": [], "settings": FluxSettings(rays=100_000, cell_m=0.2)}

    def kill_one_midway(stage, done, total):
        if (stage, done) == ("Tracing the field", 1):
            workers.pop().kill()

    here = jobs.study_field(path, **options)
    there = jobs.study_field(path, scheduler=address, progress=kill_one_midway, **options)
    assert len(workers) == 1
    assert np.array_equal(here.flux.flux_w_m2, there.flux.flux_w_m2)
    assert np.array_equal(here.heliostats["blocking_w"], there.heliostats["blocking_w"])

    with pytest.raises(InputError, match="cannot see"), _cluster.connected(address, SERIAL, None, [tmp_path / "none"]):
        pass
    monkeypatch.setattr(_cluster, "_POLL_SECONDS", 0.1)
    with _cluster.connected(address, SERIAL, None, []) as connection, pytest.raises(ConnectionError, match="no worker"):
        monkeypatch.setattr(_cluster, "WORKER_SECONDS", 0.2)
        workers[0].kill()
        list(connection.map(time.sleep, [1]))


@pytest.mark.parametrize("listens", [False, True])
def test_a_scheduler_that_does_not_answer_is_given_up(listens, campaign, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(_cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        status, errors = cli("batch", campaign.captures, "-o", tmp_path, "--scheduler", address)
    assert (status, errors) == (2, f"error: scheduler {address}: did not answer within 0.3 s; is it running?\n")


@pytest.mark.parametrize(
    ("address", "message"),
    [("", "not an address"), ("127.0.0.1:99999", "not an address"), ("127.0.0.1:8786", r"heliofringe\[cluster\]")],
)
def test_a_bad_address_and_a_missing_extra_are_named(address, message, campaign, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=message):
        jobs.batch(campaign.captures, tmp_path, scheduler=address)
