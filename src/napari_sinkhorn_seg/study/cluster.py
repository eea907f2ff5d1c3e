"""Run tasks on Dask: in local processes, or on a cluster that is already there."""

import logging
import os
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from pathlib import Path

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster
from distributed.comm import get_address_host_port
from distributed.system import MEMORY_LIMIT

from napari_sinkhorn_seg.errors import InputError
from napari_sinkhorn_seg.study.task import Staging, Task, perform

_LOOPBACK = "127.0.0.1"
_BYTES_PER_JOB = 2.5e9
_CONNECT_WITHIN_S = 10
_POLL_S = 0.1
_NO_WORKERS = "The cluster has no workers yet. The stacks wait until one joins."
_KILLED = "It ended each worker that tried it. If memory ran out, run fewer --jobs or crop it."
_DROPPED = "The cluster dropped it. See that the scheduler is running, and run this again."
_LOCAL_CONFIG = {
    # Without Dask's eager trimming of the heap, whose page faults slow each stack by a quarter.
    "distributed.nanny.pre-spawn-environ": dict.fromkeys(
        ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), 1
    ),
    "distributed.scheduler.allowed-failures": 1,
    "distributed.scheduler.http.routes": [],
    # Workers are seen to die without it, and a laptop that slept has lost none.
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def connect(jobs: int | None, scheduler: str | None, stacks: int) -> Iterator[Client]:
    # Dask logs what we report in plain words.
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    with ExitStack() as stack:
        if scheduler:
            yield stack.enter_context(_remote(scheduler))
        else:
            stack.enter_context(dask.config.set(_LOCAL_CONFIG))
            with _interrupts_held():
                cluster = stack.enter_context(_local(jobs, stacks))
                client = stack.enter_context(Client(cluster, set_as_default=False))
            yield client


def outcomes(
    client: Client, tasks: Sequence[Task], staging: Staging, waiting: Callable[[str], None]
) -> Iterator[tuple[Task, Path | str]]:
    """Each task as it ends, with its staged result or the reason that it has none.

    `waiting` is called several times a second, with a remark if the cluster has no workers.
    """
    if client.status != "running":
        yield from ((task, _DROPPED) for task in tasks)
        return
    running = {client.submit(perform, task, staging, pure=False): task for task in tasks}
    waiting("" if client.nthreads() else _NO_WORKERS)
    suspects = []
    while running:
        time.sleep(_POLL_S)
        waiting("")
        for future in [future for future in running if future.done()]:
            task, outcome = running.pop(future), _outcome(future)
            if outcome == _KILLED and len(tasks) > 1:
                suspects.append(task)
            else:
                yield task, outcome
    # Dask blames all that a dying worker held. Alone, only the guilty stack kills one again.
    for task in suspects:
        yield from outcomes(client, [task], staging, waiting)


def _outcome(future: Future) -> Path | str:
    try:
        return future.result()
    except KilledWorker:
        return _KILLED
    except CancelledError:
        return _DROPPED
    except Exception as error:
        return f"The cluster cannot run it ({error}). Start the cluster from this environment."
    finally:
        future.release()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Ctrl+C goes to a terminal's every process; those begun in this block never hear it."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Or its start would lift the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _local(jobs: int | None, stacks: int) -> LocalCluster:
    jobs = min(jobs or max(min(CPU_COUNT, int(MEMORY_LIMIT / _BYTES_PER_JOB)), 1), stacks)
    threads = os.environ.get("SINKHORN_SEG_THREADS") or str(max(CPU_COUNT // jobs, 1))
    return LocalCluster(
        n_workers=jobs,
        threads_per_worker=1,
        # Dask's limit is an equal share of memory, at which it would kill one large stack.
        memory_limit=0,
        env={"SINKHORN_SEG_THREADS": threads},
        silence_logs=logging.CRITICAL + 1,
        host=_LOOPBACK,
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
    )


def _remote(address: str) -> Client:
    try:
        # First, as a client that fails on the form of its address takes long to close.
        get_address_host_port(address)
        with warnings.catch_warnings(action="ignore"):
            return Client(address, timeout=_CONNECT_WITHIN_S, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Give the address that `dask scheduler` "
            "printed, or leave out --scheduler to run on this computer."
        ) from None
