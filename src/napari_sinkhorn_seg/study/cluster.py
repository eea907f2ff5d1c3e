"""Run tasks on Dask: in local processes, or on a cluster that is already there."""

import logging
import math
import os
import signal
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import accumulate
from multiprocessing import resource_tracker
from pathlib import Path

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster
from distributed.comm import get_address_host_port

from napari_sinkhorn_seg.errors import InputError, Notice, Remedy
from napari_sinkhorn_seg.io.stacks.limits import available_bytes
from napari_sinkhorn_seg.study.task import Staging, Task, perform

_LOOPBACK = "127.0.0.1"
_CONNECT_WITHIN_S, _POLL_S = 10, 0.05  # Guesses at what feels prompt.
_NO_WORKERS = "The cluster has no workers yet. The stacks wait until one joins."
_KILLED = Notice(
    "It ended each worker that tried it. If memory ran out, crop it or lower ", Remedy("jobs"), "."
)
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


@dataclass(frozen=True)
class Workers:
    """`memory_bytes` is what they have between them; infinite where that is not known."""

    client: Client
    memory_bytes: float = math.inf


@contextmanager
def connect(jobs: int | None, scheduler: str | None, tasks: Sequence[Task]) -> Iterator[Workers]:
    # Dask logs what we report in plain words.
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    with ExitStack() as stack:
        if scheduler:
            yield Workers(stack.enter_context(_remote(scheduler)))
        else:
            memory = available_bytes()
            totals = accumulate(sorted(task.needed_bytes for task in tasks))
            fitting = sum(total <= memory for total in totals)
            stack.enter_context(dask.config.set(_LOCAL_CONFIG))
            with _interrupts_held():
                cluster = stack.enter_context(_local(max(min(jobs or CPU_COUNT, fitting), 1)))
                client = stack.enter_context(Client(cluster, set_as_default=False))
            yield Workers(client, memory)


def outcomes(
    workers: Workers, tasks: Sequence[Task], staging: Staging, waiting: Callable[[str], None]
) -> Iterator[tuple[Task, Path | str]]:
    """Each task as it ends, with its staged result or the reason that it has none.

    A task is handed out only when it fits in memory beside those that are out already.
    `waiting` is called several times a second, with a remark if the cluster has no workers.
    """
    client = workers.client
    if client.status == "running" and not client.nthreads():
        waiting(_NO_WORKERS)
    queue, suspects = deque(tasks), []
    running: dict[Future, Task] = {}
    while queue or running:
        while queue and _fits([*running.values(), queue[0]], workers.memory_bytes):
            task = queue.popleft()
            if client.status == "running":
                running[client.submit(perform, task, staging, pure=False)] = task
            else:
                yield task, _DROPPED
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
        yield from outcomes(workers, [task], staging, waiting)


def _fits(tasks: Sequence[Task], memory_bytes: float) -> bool:
    """One stack is always tried: if it is too large, the reader says so."""
    if len(tasks) == 1 or memory_bytes == math.inf:
        return True
    return sum(task.needed_bytes for task in tasks) <= memory_bytes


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


def _local(jobs: int) -> LocalCluster:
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
            "printed, or leave out ",
            Remedy("scheduler"),
            " to run on this computer.",
        ) from None
