"""Running independent pieces of work: in order, in parallel if asked, with a progress bar."""

import contextlib
import functools
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeVar

if TYPE_CHECKING:
    from threadpoolctl import LibController
    from tqdm import tqdm

T = TypeVar("T")
Tasks: TypeAlias = Iterable[tuple[object, ...]]  # the arguments of each call

PROGRESS_DELAY = 2.0  # seconds of work before a bar appears
MANY_BLOCKS = 4
MOST_THREADS = 8  # each holds a block's result in memory


@dataclass(frozen=True)
class Runtime:
    """How to run work. Tasks are cut up without regard to it, so results never depend on it."""

    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise ValueError(
                f"n_jobs must be a number of workers, or -1 for every core, not {self.n_jobs!r}."
            )

    def override(self, n_jobs: int | None, progress: bool | None) -> "Runtime":
        return Runtime(
            self.n_jobs if n_jobs is None else n_jobs,
            self.progress if progress is None else progress,
        )

    def map(
        self,
        function: Callable[..., T],
        tasks: Tasks,
        total: int,
        label: str,
        prefer: str = "threads",
    ) -> Iterator[T]:
        """Yield ``function(*task)`` for each task, in order."""
        if total > 1 and self._is_parallel():
            return self.track(self._on_joblib(function, tasks, prefer), total, label)
        return self.track((function(*task) for task in tasks), total, label)

    def over_rows(
        self,
        function: Callable[..., T],
        tasks: Tasks,
        total: int,
        label: str,
        source: object = None,
    ) -> Iterator[T]:
        """`map` for blocks of rows. By default it takes the threads that BLAS would have had,
        which it keeps about twice as busy.

        Calls with the same `source` begin their tasks with the same blocks, which a cluster keeps.
        """
        if self.n_jobs is None and total >= MANY_BLOCKS:
            return self.track(_on_blas_threads(function, tasks), total, label)
        if source is not None and total > 1 and self._is_parallel():
            import joblib

            if client := getattr(joblib.parallel.get_active_backend()[0], "client", None):
                from ._cluster import on_cluster

                return self.track(on_cluster(client, function, tasks, source), total, label)
        return self.map(function, tasks, total, label)

    def track(self, items: Iterable[T], total: int, label: str) -> Generator[T, None, None]:
        """Pass items through, showing a bar once they have taken a while."""
        shown = _someone_is_watching() if self.progress is None else self.progress
        start, bar = time.monotonic(), None
        try:
            for done, item in enumerate(items):
                if bar is None and shown and time.monotonic() - start >= PROGRESS_DELAY:
                    bar = _progress_bar(total, done, label)
                yield item
                if bar is not None:
                    bar.update()
        finally:
            if isinstance(items, Generator):
                items.close()  # or a traceback that is kept would keep BLAS limited
            if bar is not None:
                bar.close()

    def _is_parallel(self) -> bool:
        return self.n_jobs not in (None, 1)

    def _on_joblib(self, function: Callable[..., T], tasks: Tasks, prefer: str) -> Iterator[T]:
        import joblib

        backend = joblib.parallel.get_active_backend(prefer=prefer)[0]
        streams = getattr(backend, "supports_return_generator", False)
        pool = joblib.Parallel(
            self.n_jobs, prefer=prefer, return_as="generator" if streams else "list"
        )
        # joblib limits BLAS in the processes it starts, but threads share this one's.
        with _blas_at_most(joblib.cpu_count() // joblib.effective_n_jobs(self.n_jobs)):
            yield from pool(joblib.delayed(function)(*task) for task in tasks)


SERIAL = Runtime(progress=False)
_LIMITING = threading.Lock()


def only_scipy_threads() -> contextlib.AbstractContextManager[bool]:
    """NumPy's and SciPy's wheels each bring a BLAS, whose threads spin for a while after a call.
    Work that passes between the two is quicker if NumPy's are never woken."""
    return _blas_at_most(1, folder="numpy")


@contextlib.contextmanager
def _blas_at_most(threads: int, folder: str = "") -> Iterator[bool]:
    """Lower BLAS's threads for a while, never raising them, and say whether that was ours to do.

    The setting belongs to the process, so only one caller at a time may change and restore it.
    """
    with contextlib.ExitStack() as undo:
        if ours := _LIMITING.acquire(blocking=False):
            undo.callback(_LIMITING.release)
            for library in _blas_libraries(len(sys.modules)):
                is_meant = Path(library.filepath).parent.name.startswith(folder)
                if is_meant and library.num_threads > max(threads, 1):
                    undo.callback(library.set_num_threads, library.num_threads)
                    library.set_num_threads(max(threads, 1))
        yield ours


@functools.lru_cache(maxsize=1)
def _blas_libraries(modules_imported: int) -> list["LibController"]:
    """Finding them takes milliseconds, and only an import can add one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _on_blas_threads(function: Callable[..., T], tasks: Tasks) -> Iterator[T]:
    libraries = _blas_libraries(len(sys.modules))
    available = min((library.num_threads for library in libraries), default=1)
    threads = min(available, MOST_THREADS)
    running: deque[Future[T]] = deque()
    with _blas_at_most(available // threads) as ours, ThreadPoolExecutor(threads) as pool:
        if threads == 1 or not ours:  # other work has the cores already
            yield from (function(*task) for task in tasks)
            return
        for task in tasks:
            running.append(pool.submit(function, *task))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def _someone_is_watching() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "google.colab"))
    streams = (sys.stdout, sys.stderr)
    return in_notebook or all(getattr(stream, "isatty", bool)() for stream in streams)


def _progress_bar(total: int, done: int, label: str) -> "tqdm":
    # The text bar works in notebooks too; the widget bar warns when ipywidgets is absent.
    from tqdm import tqdm

    return tqdm(total=total or None, initial=done, desc=label, leave=False)
