import os
import resource
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

from kickers.errors import InputError, PhysicsWarning
from lattices.files.scratch import scratch_folder
from tracking import run_scan
from tracking.jobs.echo.run import run_experiment
from tracking.jobs.scan import point, run
from tracking.jobs.scan.grid import Grid
from tracking.jobs.scan.journal import JOURNAL_NAME, open_journal
from tracking.jobs.scan.local import run_locally
from tracking.jobs.scan.point import Job, run_point

AXES = {"quadrupole.q": "0.02:0.2:6"}
MANY = {"quadrupole.q": "0.02:0.2:20", "dipole.kick_sigma": "2:4:10"}

# It has no __main__ guard. It dawdles until its worker has delivered, and stops at half-way.
SCRIPT = f"""
import sys, threading, time
from tracking import load_study, run_scan

helped = False

def progress(stage, done, total):
    global helped
    helped = helped or threading.current_thread() is not threading.main_thread()
    time.sleep(0 if helped else 1.5)
    if helped and done >= total // 2:
        print(done, flush=True)
        time.sleep(600)

run_scan(load_study(sys.argv[1], {{"simulation.cores": 2}}), {MANY}, "scan", progress=progress)
"""


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    """Drawing takes longer than these scans."""
    monkeypatch.setattr(run, "save_scan", _save_without_picture)


def _save_without_picture(result, folder):
    from tracking.output.netcdf import write_dataset

    (folder / "scan.nc").unlink(missing_ok=True)
    write_dataset(result.dataset, result.study, folder / "scan.nc")


def interrupt(study, folder, after, **options):
    def progress(stage, done, total):
        if done == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_scan(study, AXES, folder, progress=progress, **options)


def resume(study, folder, axes=AXES, **options):
    """The result, and the number of points that were done already."""
    told = []
    result = run_scan(study, axes, folder, progress=lambda *a: told.append(a[1]), **options)
    return result, told[0] if told else result.grid.size


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.thorough
def test_a_scan_killed_half_way_leaves_no_process_and_resumes_to_the_same(quick, quick_file):
    folder = quick_file.parent
    (folder / "script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py", quick_file]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as script:
        try:
            done = int(script.stdout.readline())
            (worker,) = psutil.Process(script.pid).children(recursive=True)
        finally:
            script.kill()
    deadline = time.monotonic() + 30
    while is_running(worker) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not is_running(worker)
    assert os.listdir(folder / "scan") == [JOURNAL_NAME]  # noqa: PTH208
    resumed, found = resume(quick, folder / "scan", MANY)
    assert found == done < 200
    xr.testing.assert_identical(resumed.dataset, run_scan(quick, MANY).dataset)
    assert not (folder / "scan" / JOURNAL_NAME).exists()


def test_the_points_of_a_worker_that_dies_are_run_by_the_others(quick):
    grid = Grid.of(quick.with_values({"simulation.engine": "theory"}), AXES)
    before, killed, kept, asked = psutil.Process().children(), threading.Event(), [], []

    def job_of(index):
        if threading.current_thread() is threading.main_thread():
            assert killed.wait(120)
        elif asked.append(index) or len(asked) == 3:
            # The first job warms the worker up, and it has answered the second.
            (worker,) = set(psutil.Process().children()) - set(before)
            worker.kill()
            killed.set()
        return Job(index, grid.study, grid.values_at(index), 1, True)

    run_locally(range(6), job_of, kept.append, processes=2)
    assert psutil.Process().children() == before
    assert sorted(kept, key=lambda point: point.index) == [run_point(job_of(n)) for n in range(6)]


def test_ctrl_c_stops_the_workers_at_once(quick):
    before = psutil.Process().children()

    def job_of(index):
        if threading.current_thread() is threading.main_thread():
            while psutil.Process().children() == before:
                time.sleep(0.02)
            raise KeyboardInterrupt
        return Job(index, quick, {}, 1, True)

    with pytest.raises(KeyboardInterrupt):
        run_locally(range(6), job_of, [].append, processes=2)
    assert psutil.Process().children() == before


def test_a_line_cut_short_or_damaged_is_run_again(quick, tmp_path):
    interrupt(quick, tmp_path, after=4)
    journal = tmp_path / JOURNAL_NAME
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join([*lines[:2], b"\0\xff[1]\n", lines[3], lines[4][:-20]]))
    (tmp_path / ".partial-left").mkdir()
    interrupt(quick, tmp_path, after=3)
    resumed, found = resume(quick, tmp_path)
    assert found == 3
    xr.testing.assert_identical(resumed.dataset, run_scan(quick, AXES).dataset)
    assert [path.name for path in tmp_path.iterdir()] == ["scan.nc"]


def test_a_full_disk_keeps_the_whole_points_and_says_how_to_go_on(quick, tmp_path):
    unbroken = run_scan(quick, AXES)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(InputError, match=r"cannot be written.*resume"):
            run_scan(quick, AXES, tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert (tmp_path / JOURNAL_NAME).read_bytes().endswith(b"}\n")
    resumed, found = resume(quick, tmp_path)
    assert 0 < found < 6
    xr.testing.assert_identical(resumed.dataset, unbroken.dataset)


@pytest.mark.parametrize("is_finished", [False, True])
def test_another_scan_gives_way_only_when_asked(quick, tmp_path, is_finished):
    run_scan(quick, AXES, tmp_path) if is_finished else interrupt(quick, tmp_path, after=2)
    earlier = {path: path.read_bytes() for path in tmp_path.iterdir()}
    other = quick.with_values({"simulation.seed": 2})
    with pytest.raises(InputError, match="another scan"):
        run_scan(other, AXES, tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == earlier
    interrupt(other, tmp_path, after=3, overwrite=True)
    resumed, found = resume(other, tmp_path)
    assert found == 3
    xr.testing.assert_equal(resumed.dataset, run_scan(other, AXES).dataset)
    assert resume(other, tmp_path)[1] == 6
    assert resume(other, tmp_path, overwrite=True)[1] == 0


def test_a_file_of_the_user_is_not_replaced(quick, tmp_path):
    (tmp_path / "scan.png").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        run_scan(quick, AXES, tmp_path)
    with pytest.raises(InputError, match="a folder is needed"):
        run_scan(quick, AXES, tmp_path / "scan.png")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_two_scans_cannot_share_a_folder(quick, tmp_path):
    with open_journal(tmp_path), pytest.raises(InputError, match="still running"):
        run_scan(quick, AXES, tmp_path, overwrite=True)


@pytest.fixture
def short_of(monkeypatch):
    """Makes the points of the largest q meet a fault, until the block ends."""

    @contextmanager
    def lacking(fault):
        def run_or_fail(study, *others):
            return fault() if study.quadrupole.q == 0.2 else run_experiment(study, *others)

        with monkeypatch.context() as patch:
            patch.setattr(point, "run_experiment", run_or_fail)
            yield

    return lacking


def take_all_memory():
    np.empty(2**60, np.uint8)


def fill_the_scratch_folder():
    with scratch_folder():
        Path("/dev/full").write_text("no room")


@pytest.mark.parametrize(
    ("fault", "reason"),
    [(take_all_memory, "simulation.particles"), (fill_the_scratch_folder, "temporary folder")],
)
def test_a_point_that_the_machine_failed_is_run_again(quick, tmp_path, short_of, fault, reason):
    with short_of(fault), pytest.warns(PhysicsWarning, match=reason):
        assert list(run_scan(quick, AXES, tmp_path).failures) == [5]
    resumed, found = resume(quick, tmp_path)
    assert found == 5
    xr.testing.assert_identical(resumed.dataset, run_scan(quick, AXES).dataset)
    assert [path.name for path in tmp_path.iterdir()] == ["scan.nc"]


def test_a_failure_in_the_journal_is_not_taken_for_a_result(quick, tmp_path):
    interrupt(quick, tmp_path, after=2)
    with (tmp_path / JOURNAL_NAME).open("a") as journal:
        journal.write('{"index": 2, "failure": "OSError: [Errno 27] File too large"}\n')
    resumed, found = resume(quick, tmp_path)
    assert (found, resumed.failures) == (2, {})


def test_a_scan_that_can_start_no_thread_runs_alone(quick):
    grid, kept = Grid.of(quick, AXES), []
    before = threading.stack_size(2**60)
    try:
        run_locally(range(6), lambda n: Job(n, quick, grid.values_at(n), 1, True), kept.append, 2)
    finally:
        threading.stack_size(before)
    assert [(done.index, done.engine) for done in kept] == [(n, "fast") for n in range(6)]
