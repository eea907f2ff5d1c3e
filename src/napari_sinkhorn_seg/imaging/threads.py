"""Our own thread pool, for work that is independent between channels."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def in_threads(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`map`, on as many threads as SINKHORN_SEG_THREADS says, or one a core."""
    asked = os.environ.get("SINKHORN_SEG_THREADS", "")
    count = int(asked) if asked.isdecimal() else os.cpu_count()
    with ThreadPoolExecutor(max(count or 1, 1)) as pool:
        return list(pool.map(work, items))
