"""Running independent pieces of work: in order, in parallel if asked, with a progress bar."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

T = TypeVar("T")

PROGRESS_DELAY = 2.0  # seconds of work before a bar appears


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
        tasks: Iterable[tuple[Any, ...]],
        total: int,
        label: str,
        prefer: str = "threads",
    ) -> Iterator[T]:
        """Yield ``function(*task)`` for each task, in order."""
        if total > 1 and self._is_parallel():
            return self.track(self._spread(function, tasks, prefer), total, label)
        return self.track((function(*task) for task in tasks), total, label)

    def track(self, items: Iterable[T], total: int, label: str) -> Iterator[T]:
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
            if bar is not None:
                bar.close()

    def _is_parallel(self) -> bool:
        return self.n_jobs not in (None, 1)

    def _spread(
        self, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], prefer: str
    ) -> Iterator[T]:
        import joblib
        from threadpoolctl import threadpool_limits

        # joblib limits BLAS in the processes it starts, but threads share this one's.
        share = max(1, joblib.cpu_count() // joblib.effective_n_jobs(self.n_jobs))
        with threadpool_limits(share):
            pool = joblib.Parallel(self.n_jobs, prefer=prefer, return_as="generator")
            yield from pool(joblib.delayed(function)(*task) for task in tasks)


SERIAL = Runtime(progress=False)


def _someone_is_watching() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "google.colab"))
    streams = (sys.stdout, sys.stderr)
    return in_notebook or all(getattr(stream, "isatty", bool)() for stream in streams)


def _progress_bar(total: int, done: int, label: str) -> Any:
    # The text bar works in notebooks too; the widget bar warns when ipywidgets is absent.
    from tqdm import tqdm

    return tqdm(total=total, initial=done, desc=label, leave=False)
