"""Many independent fits: here, or on any `concurrent.futures` executor or Dask client."""

import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Future
from functools import partial
from typing import Any, NamedTuple

from rich.console import Console
from rich.progress import track

from driftline.errors import SpecificationError

MOST_REPLICATIONS = 1_000_000


class Outcome[T](NamedTuple):
    """A task's value, or why there is none."""

    value: T | None
    error: str | None


def run_all[T](
    function: Callable[[Any], T], tasks: Sequence[Any], title: str, executor: Any = None, progressbar: bool = True
) -> list[Outcome[T]]:
    """``function(task)`` for each task, in order. A task that fails, or whose worker does, is recorded and not fatal.

    Whatever is random must take its seed from the task, so that results do not depend on the workers. Whatever is
    large and common to all tasks belongs in ``function``, as a `functools.partial`: a cluster is sent that once.
    """
    futures = [] if executor is None else _submitted(function, tasks, executor)
    pending = [partial(function, task) for task in tasks] if executor is None else [each.result for each in futures]
    console = Console(stderr=True)
    shown = progressbar and (console.is_terminal or console.is_jupyter)
    try:
        return [_attempt(each) for each in track(pending, title, console=console, transient=True, disable=not shown)]
    except KeyboardInterrupt:
        for future in futures:
            future.cancel()
        raise


def _submitted(function: Callable[[Any], Any], tasks: Sequence[Any], executor: Any) -> list[Any]:
    require_executor(executor)
    if hasattr(executor, "scatter"):
        import cloudpickle

        # As the result of a task it can be made again when a worker is lost, which scattered data cannot.
        shared = executor.submit(pickle.loads, cloudpickle.dumps(function), pure=False)
        return [executor.submit(_call, shared, task, pure=False) for task in tasks]
    futures = []
    for task in tasks:
        try:
            futures.append(executor.submit(function, task))
        except BrokenExecutor as error:
            futures.append(Future())
            futures[-1].set_exception(error)
    return futures


def _call[T](function: Callable[[Any], T], task: Any) -> T:
    return function(task)


def _attempt[T](task: Callable[[], T]) -> Outcome[T]:
    try:
        return Outcome(task(), None)
    except Exception as error:
        return Outcome(None, f"{type(error).__name__}: {error}")


def require_executor(executor: Any) -> None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise SpecificationError(
            "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(2), or a Dask client."
        )
