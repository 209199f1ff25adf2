"""Long calls of the library: keeping Ctrl-C alive, and showing progress."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

from ._library import Error, failure
from ._system import System

# Seconds between looks at Ctrl-C, which does not end a wait on Windows, and between drawings of the bar.
_PAUSE = 0.2
_BAR_WIDTH = 30


def run(system: System, jobs: Sequence[Callable[[], object]], workers: int = 1) -> None:
    """Does the `jobs`, which call `system`. An exception of a callback goes before the failure that it caused.

    Python handles Ctrl-C only when its main thread runs Python. So native jobs go to other threads, and this one waits.
    """
    try:
        if workers == 1 and not system.is_native:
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
