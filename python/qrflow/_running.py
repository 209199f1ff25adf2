"""Long calls of the library: keeping Ctrl-C alive, and showing progress."""

import contextlib
import operator
import os
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from queue import Empty, SimpleQueue
from typing import Any

from ._library import ArgumentError, Error, failure
from ._system import System

# Seconds between looks at Ctrl-C, which does not end a wait on Windows, and between drawings of the bar.
_PAUSE = 0.2
_BAR_WIDTH = 30
# On a thread of a sweep, `running` has the system of each thread's present call, and under None a reason to stop.
_worker = threading.local()


def thread_count(workers: int, fun: object) -> int:
    """A function that numba has made parallel gets one thread, since its own may not be entered twice."""
    threads = (os.cpu_count() or 1) if workers == -1 else operator.index(workers)
    if threads < 1:
        raise ArgumentError(f"workers is {workers}, but must be positive or -1")
    return 1 if getattr(fun, "targetoptions", {}).get("parallel") else threads


def each_result(
    jobs: Sequence[Callable[[], Any]], threads: int, executor: Executor | None
) -> Generator[Any, None, None]:
    """The results of the `jobs` as they finish. Closing it stops the rest, as far as an `executor` allows."""
    if executor is None and (threads == 1 or not threading.main_thread().is_alive()):
        yield from (job() for job in jobs)
        return
    running, finished, futures = dict[int | None, Any](), SimpleQueue[Future[Any]](), list[Future[Any]]()
    with ThreadPoolExecutor(threads, "qrflow", lambda: setattr(_worker, "running", running)) as pool:
        try:
            for job in jobs:
                futures.append((executor or pool).submit(job))
                futures[-1].add_done_callback(finished.put)
            for _ in jobs:
                future = None
                while future is None:
                    with contextlib.suppress(Empty):
                        future = finished.get(timeout=_PAUSE)
                yield future.result()
        finally:
            running[None] = KeyboardInterrupt()
            for future in futures:
                future.cancel()
            for thread, system in list(running.items()):
                if thread:
                    system.stop(running[None])


def run(system: System, jobs: Sequence[Callable[[], object]], workers: int = 1) -> None:
    """Does the `jobs`, which call `system`. An exception of a callback goes before the failure that it caused.

    Python handles Ctrl-C only when its main thread runs Python. So native jobs go to other threads, and this one waits.
    """
    running = getattr(_worker, "running", {})
    running[threading.get_ident()] = system
    if None in running:
        system.stop(running[None])
    is_main = threading.current_thread() is threading.main_thread()
    try:
        if (workers == 1 and not (system.is_native and is_main)) or not threading.main_thread().is_alive():
            for job in jobs:
                job()
        else:
            _run_on_threads(system, jobs, workers)
    finally:
        system.raise_if_stopped()


def attempt(system: System, call: Callable[[], int]) -> Error | None:
    """Makes one `call`, which gives a status. The library's failure is returned, and a callback's exception raised."""
    failures = []
    run(system, [lambda: failures.append(failure(call()))])
    return failures[0]


def _run_on_threads(system: System, jobs: Sequence[Callable[[], object]], workers: int) -> None:
    with ThreadPoolExecutor(workers, "qrflow") as pool:
        try:
            for future in [pool.submit(job) for job in jobs]:
                while not wait([future], _PAUSE).done:
                    pass
                future.result()
        except BaseException as exception:
            system.stop(exception)
            pool.shutdown(cancel_futures=True)
            raise


@contextlib.contextmanager
def progress_bar(is_shown: bool, fraction: Callable[[], float]) -> Iterator[None]:
    """Draws the `fraction` that is done on standard error, with the time that is left."""
    if not is_shown:
        yield
        return
    start, finished = time.monotonic(), threading.Event()

    def draw(done: float) -> None:
        done, spent = min(done, 1) if done > 0 else 0, time.monotonic() - start
        left = f", about {spent * (1 - done) / done:.0f} s left" if 0 < done < 1 else ""
        bar = ("#" * int(done * _BAR_WIDTH)).ljust(_BAR_WIDTH)
        print(f"\r{done:4.0%} [{bar}] {spent:.0f} s{left}".ljust(72), end="", file=sys.stderr, flush=True)

    def keep_drawing() -> None:
        while not finished.wait(_PAUSE):
            draw(fraction())

    painter, is_complete = threading.Thread(target=keep_drawing, daemon=True), False
    painter.start()
    try:
        yield
        is_complete = True
    finally:
        finished.set()
        painter.join()
        draw(1 if is_complete else fraction())
        print(file=sys.stderr)
