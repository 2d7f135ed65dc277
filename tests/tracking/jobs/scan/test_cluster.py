import os
import signal
import socket
import sys
import time

import pytest
import xarray as xr
from distributed import Client, LocalCluster

from kickers.errors import InputError
from lattices.files.scratch import HostError
from tracking import run_scan
from tracking.jobs.scan import cluster

AXES = {"quadrupole.q": "0.02:0.1:12", "dipole.kick_sigma": "2:4:5"}


@pytest.mark.thorough
def test_a_cluster_that_loses_a_worker_gives_the_local_result(quick, tmp_path, monkeypatch):
    # The theory spares each worker the import of Xsuite.
    quick = quick.with_values({"simulation.engine": "theory"})
    local = run_scan(quick, AXES)
    monkeypatch.setattr(cluster, "_POINTS_UNDER_WAY", 16)
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=tmp_path,
        ) as workers,
        Client(workers, set_as_default=False) as watcher,
    ):
        processes, killed = watcher.run(os.getpid), []

        def kill_a_busy_worker(stage, done, total):
            busy = [address for address, tasks in watcher.processing().items() if tasks]
            if done >= 10 and busy and not killed:
                os.kill(processes[busy[0]], signal.SIGKILL)
                killed.append(done)

        remote = run_scan(quick, AXES, None, workers.scheduler_address, progress=kill_a_busy_worker)
    assert killed[0] < 50
    xr.testing.assert_identical(remote.dataset, local.dataset)


def test_a_scheduler_that_does_not_answer_is_named(quick, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match=f"scheduler = {address} cannot be reached"):
            run_scan(quick, AXES, tmp_path / "scan", address)
    assert not list(tmp_path.iterdir())


def test_without_dask_the_message_names_the_extra(quick, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"stripline-echo\[dask\]"):
        run_scan(quick, AXES, scheduler="")


def test_workers_that_cannot_run_give_one_message(quick, tmp_path, monkeypatch):
    study, axes = quick.with_values({"simulation.engine": "theory"}), {"quadrupole.q": "0.05,0.1"}
    monkeypatch.setattr(cluster, "_NO_WORKER_SECONDS", 0.2)
    monkeypatch.setattr(cluster, "_COUNT_SECONDS", 0.05)
    monkeypatch.setattr(cluster, "_FETCH_SECONDS", 0.2)
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=tmp_path,
        ) as workers,
        Client(workers, set_as_default=False) as watcher,
    ):
        address, processes, told = workers.scheduler_address, watcher.run(os.getpid), []
        for spoiling, reason in (
            ("import tracking.jobs.scan.cluster as c; c.PACKAGE_DIGEST = 'other'", "other code"),
            ("import sys; sys.modules['tracking.jobs.scan.cluster'] = None", "ModuleNotFoundError"),
        ):
            watcher.run(exec, spoiling, {})
            with pytest.raises(HostError, match=f"{reason}.*need this version"):
                run_scan(study, axes, tmp_path / "scan", address)
        assert watcher.run(os.getpid) == processes

        def dismiss_with_a_point_unfetched(stage, done, total):
            told.append(stage)
            if done == 1:
                while any(watcher.processing().values()):
                    time.sleep(0.01)
                workers.sync(workers.workers[0].close)

        watcher.run(exec, "import sys; del sys.modules['tracking.jobs.scan.cluster']", {})
        with pytest.raises(HostError, match="lost its last worker"):
            run_scan(study, axes, None, address, progress=dismiss_with_a_point_unfetched)
    assert told[-1] == "Waiting for the cluster's next worker"
    assert not (tmp_path / "scan").exists()
