"""How work becomes Prefect tasks. Outside a flow run the same functions run plainly, and Prefect is never imported."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

from ivp.config import RunSettings
from ivp.errors import PassingFault
from ivp.runtime.cluster import dask_runner, run_remotely, software

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Result = TypeVar("Result")
RETRY_SECONDS = [1.0, 5.0]
# How to start a job on a worker, and how many jobs may be under way at once.
_POOL: ContextVar[tuple[Callable[[partial[Any]], Any], int]] = ContextVar("pool")


class _Parcel:
    """Hides arrays from Prefect, which would search them for futures and keep them for the rest of the run."""

    def __init__(self, content: Any) -> None:
        self._content = [content]

    def look(self) -> Any:
        return self._content[0]

    def take(self) -> Any:
        return self._content.pop()


def flow_run_id() -> str | None:
    if "prefect.context" not in sys.modules:
        return None
    from prefect.context import FlowRunContext

    context = FlowRunContext.get()
    return str(context.flow_run.id) if context and context.flow_run else None


def _perform(job: _Parcel) -> _Parcel:
    return _Parcel(job.look()())


def _is_passing(task: Any, task_run: Any, state: Any) -> bool:
    return isinstance(state.result(raise_on_failure=False), PassingFault | ConnectionError | TimeoutError)


@cache
def _task(name: str) -> Any:
    from prefect import Task
    from prefect.cache_policies import NO_CACHE

    return Task(
        _perform, name=name.strip("_").replace("_", "-"), cache_policy=NO_CACHE, persist_result=False,
        retries=len(RETRY_SECONDS), retry_delay_seconds=RETRY_SECONDS, retry_condition_fn=_is_passing,
    )  # fmt: skip


def _run(job: partial[Any]) -> _Parcel:
    parcel = _Parcel(job)
    try:
        return _task(job.func.__name__)(parcel) if flow_run_id() else _perform(parcel)
    finally:
        parcel.take()


def stage(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function a task of the flow's own process, retried on passing faults and never on bad data."""

    @wraps(function)
    def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return _run(partial(function, *arguments, **keywords)).take()

    return run


@contextmanager
def workers(settings: RunSettings) -> Iterator[None]:
    """Give `fan_out` threads, in which the kernels run without the GIL, or else a Dask cluster."""
    with ExitStack() as stack:
        stack.enter_context(threadpool_limits(1))
        if settings.dask_address and flow_run_id():
            runner = stack.enter_context(dask_runner(settings.dask_address))
            count = settings.workers or max(sum(runner.client.nthreads().values()), 1)

            def submit(job: partial[Any]) -> Any:
                return runner.submit(_task(job.func.__name__), {"job": _Parcel(partial(run_remotely, job, software()))})
        else:
            cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
            count = settings.workers or cores or 1
            threads = ThreadPoolExecutor(count, "ivp")
            stack.callback(threads.shutdown, cancel_futures=True)

            def submit(job: partial[Any]) -> Any:
                return threads.submit(copy_context().run, _run, job)

        # Spare jobs keep the workers busy while this thread reads and writes. One worker means one core.
        stack.callback(_POOL.reset, _POOL.set((submit, count + 3 * (count > 1))))
        yield


def fan_out(jobs: Iterable[partial[Result]]) -> Iterator[Result]:
    """Run jobs on the workers and yield their results in order. Jobs are drawn only as fast as results are taken."""
    submit, width = _POOL.get((None, 0))
    under_way: deque[Any] = deque()
    for job in jobs:
        if submit is None:
            yield job()
            continue
        under_way.append(submit(job))
        if len(under_way) >= width:
            yield under_way.popleft().result().take()
    while under_way:
        yield under_way.popleft().result().take()


def batches(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]
