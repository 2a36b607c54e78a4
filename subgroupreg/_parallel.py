"""The one place for threads, joblib and progress."""

import pickle
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from itertools import takewhile
from typing import Protocol, TypeVar

import joblib
import numpy as np
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from ._options import Seed, choice, jobs, seed_from

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Map(Protocol):
    """The built-in map, or a thread pool's."""

    def __call__(
        self, work: Callable[[Item], Outcome], items: Iterable[Item], /
    ) -> Iterable[Outcome]: ...


_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limits: list[ExitStack] = []


@contextmanager
def single_blas() -> Iterator[None]:
    """Keep BLAS to one thread, so that ours do not oversubscribe it or change its sums.

    The limit is the whole process's, so only the last to leave lifts it.
    """
    with _lock:
        _limits.append(ExitStack())
        if len(_limits) == 1:
            _limits[0].enter_context(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().close()


def _wanted(n_jobs: int | None) -> int:
    """The call's own number, or else that of ``joblib.parallel_config``."""
    return jobs(n_jobs) or get_active_backend()[1] or 1


@contextmanager
def threads(n_jobs: int | None) -> Iterator[Map]:
    """A map for fine-grained work within one fit."""
    count = _wanted(n_jobs)
    count = count if count > 0 else max(joblib.cpu_count() + 1 + count, 1)
    with single_blas():
        if count == 1:
            yield map
            return
        pool = ThreadPoolExecutor(count)
        try:
            yield pool.map
        finally:
            # After Ctrl-C, the user need not wait for the work in hand.
            pool.shutdown(wait=False, cancel_futures=True)


def progress_bar(total: int | None, label: str, progress: bool | None) -> tqdm:
    choice("progress", progress, (None, True, False))
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    shown = watched if progress is None else progress
    return tqdm(
        total=total, desc=label, disable=not shown, delay=0 if progress else 2, leave=bool(progress)
    )


def _run_batch(task: Callable[[range], list[Outcome]] | Future, batch: range) -> list[Outcome]:
    # joblib runs a cluster's batches here when it is down to one thread.
    work = task if callable(task) else task.result()
    with single_blas():
        return work(batch)


@dataclass(frozen=True)
class Run:
    """A call's seed, workers and progress bar. With a seed alone it is serial and silent."""

    seed: int
    n_jobs: int | None = 1
    progress: bool | None = False

    @classmethod
    def checked(cls, rng: Seed, n_jobs: int | None, progress: bool | None) -> "Run":
        choice("progress", progress, (None, True, False))
        return cls(seed_from(rng), jobs(n_jobs), progress)

    def silent(self) -> "Run":
        return replace(self, progress=False)

    def replicates(
        self,
        task: Callable[[range], list[Outcome]],
        count: int,
        batch_size: int,
        label: str,
        prefer: str = "threads",
        until: Callable[[list[Outcome]], bool] = lambda _: False,
    ) -> list[Outcome]:
        """The task's results for replicates 0 to count - 1, in order.

        No batch starts once ``until`` holds of the results so far; those under way finish.
        """
        batches = [range(at, min(at + batch_size, count)) for at in range(0, count, batch_size)]
        client = getattr(get_active_backend()[0], "client", None)
        handle = task
        if client is not None and self.n_jobs != 1:
            # The scheduler keeps the data, sent once. joblib's own scattering would leave
            # the only copy on a worker, and lose it with that worker.
            handle = client.submit(pickle.loads, pickle.dumps(task), pure=False)
        results: list[Outcome] = []
        with single_blas(), progress_bar(count, label, self.progress) as bar:
            parallel = joblib.Parallel(
                self.n_jobs or get_active_backend()[1],
                prefer=prefer,
                return_as="generator",
                batch_size=1,
            )
            wanted = takewhile(lambda _: not until(results), batches)
            for done in parallel(joblib.delayed(_run_batch)(handle, batch) for batch in wanted):
                results += done
                bar.update(len(done))
        return results


def batch_size(rows: int, work: int) -> int:
    """Enough replicates to make about ``work`` rows; it never depends on the workers."""
    return int(np.clip(work // rows, 1, 50))
