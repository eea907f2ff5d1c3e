"""With real Dask processes, all on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from types import SimpleNamespace
from unittest.mock import Mock

import psutil
import pytest
from distributed import Client

from napari_sinkhorn_seg.imaging.stack import needed_bytes
from napari_sinkhorn_seg.io.stacks import read_stack
from napari_sinkhorn_seg.store.results import load_result
from napari_sinkhorn_seg.study import cluster
from napari_sinkhorn_seg.study.options import Entry, Options
from napari_sinkhorn_seg.study.task import Task

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
COMMAND = "from napari_sinkhorn_seg.cli.main import main; raise SystemExit(main())"
# Loaded by a worker. It stops with its draft of a stack half written, says so, and waits there.
STALL = """
import os, pathlib, time
from napari_sinkhorn_seg.study.options import Options

def stall(options, result, draft, *more, write=Options.write):
    write(options, result, draft, *more)
    if result.origin.path.endswith({ending!r}):
        (draft / "labels.csv").write_text("half")
        pathlib.Path({flag!r}).touch()
        time.sleep(600)

Options.write = stall
"""


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def stalling(lab, ending):
    flag, script = lab.folder / "stalled", lab.folder / "stall.py"
    script.write_text(STALL.format(ending=ending, flag=str(flag)))
    return str(script), flag


@contextmanager
def python(*arguments, **options):
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with psutil.Popen([sys.executable, *map(str, arguments)], **output, **options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for member in (*process.children(recursive=True), process):
                    member.kill()


@pytest.mark.slow
def test_a_cluster_finishes_when_one_of_two_workers_is_killed(lab):
    worms = ["a", "b", "c", "d"]
    lab.image(*(f"{worm}.tif" for worm in worms))
    script, stalled = stalling(lab, ".tif")
    file = lab.folder / "scheduler.json"
    with ExitStack() as running:

        def dask(*arguments):
            command = python("-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", file)
            return running.enter_context(command)

        dask("scheduler", "--port", "0")
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        worker = ("worker", "--no-nanny", "--nthreads", "1")
        victim, _ = dask(*worker, "--preload", script), dask(*worker)
        with Client(address, set_as_default=False) as watcher:
            watcher.wait_for_workers(2, timeout=180)
            batch = python("-c", COMMAND, *lab.arguments("--scheduler", address))
            batch = running.enter_context(batch)
            wait_for(stalled.exists)
            victim.kill()
            printed, errors = batch.communicate(timeout=180)
            assert len(watcher.nthreads()) == 1
    assert batch.returncode == 0, errors
    assert "[4/4]" in printed
    assert lab.folders() == worms
    assert all(len(lab.rows(f"{worm}/labels.csv")) > 100 for worm in worms)
    assert all(len(lab.names(worm)) == 5 for worm in worms)


@pytest.mark.skipif(os.name == "nt", reason="sends Ctrl+C to a POSIX process group")
@pytest.mark.slow
def test_local_jobs_stay_on_loopback_and_ctrl_c_leaves_only_whole_results(lab, worked):
    lab.image("a.tif", "b.tif")
    script, stalled = stalling(lab, "b.tif")
    environment = os.environ | {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([script])}
    arguments = lab.arguments("--jobs", "2")
    # Tests that a shell started in the background inherit an ignored Ctrl+C.
    command = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler); {COMMAND}"
    with python("-c", command, *arguments, env=environment, start_new_session=True) as batch:
        wait_for(lambda: stalled.exists() and (lab.out / "a").exists())
        family = [batch, *batch.children(recursive=True)]
        assert {c.laddr.ip for p in family for c in p.net_connections()} == {"127.0.0.1"}
        os.killpg(batch.pid, signal.SIGINT)
        errors = batch.communicate(timeout=120)[1]
    assert batch.returncode == 130
    assert errors.startswith("interrupted") and len(errors.splitlines()) == 1, errors
    assert lab.folders() == ["a"]
    assert len(load_result(lab.out / "a").nuclei) == 5

    assert lab.batch() == 0
    assert worked == ["b"]


def test_a_stacks_memory_comes_from_its_header(lab):
    lab.image("a.tif")
    stack = read_stack(lab.data / "a.tif")
    found, absent = (
        Task(Entry(lab.data / n, Options()), lab.out, {}, "") for n in ("a.tif", "b.tif")
    )
    assert found.needed_bytes == needed_bytes(stack.data.shape, 2, stack.voxel_size_um)
    assert absent.needed_bytes == 0


def test_large_stacks_run_fewer_at_a_time():
    tasks = [SimpleNamespace(needed_bytes=size) for size in (3, 3, 3, 8, 20, 1, 1)]
    out, together = [], []

    def submit(_, task, staging, pure):
        out.append(task.needed_bytes)
        together.append(list(out))
        return Mock()

    client = SimpleNamespace(status="running", nthreads=lambda: 4, submit=submit)
    for task, _ in cluster.outcomes(cluster.Workers(client, 10), tasks, None, print):
        out.remove(task.needed_bytes)
    assert together == [[3], [3, 3], [3, 3, 3], [8], [20], [1], [1, 1]]


def test_a_scheduler_that_is_not_there_gets_one_message(lab, monkeypatch, capsys):
    lab.image("a.tif")
    monkeypatch.setattr(cluster, "_CONNECT_WITHIN_S", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert lab.batch("--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}") == 2
    assert capsys.readouterr().err.startswith("error: No Dask scheduler answers")
    assert lab.folders() == []
