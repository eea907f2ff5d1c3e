"""How the cores are used. No sum is split among threads, so their number changes no result."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_libraries = cache(ThreadpoolController)


def in_threads(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`map`, on as many threads as SINKHORN_SEG_THREADS says, or one a core."""
    asked = os.environ.get("SINKHORN_SEG_THREADS", "")
    count = int(asked) if asked.isdecimal() else os.cpu_count()
    with ThreadPoolExecutor(max(count or 1, 1)) as pool:
        return list(pool.map(work, items))


@contextmanager
def serial_algebra() -> Iterator[None]:
    """Our matrices are small, so the threads of NumPy's own BLAS only get in the way."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield
