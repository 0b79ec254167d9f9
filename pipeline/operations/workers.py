"""Solve passes in other processes of this machine."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Self

from pipeline.job import Job, PassOutcome, log
from pipeline.planning import Order, Window
from pipeline.solving import solve_pass

MOST_DEATHS = 3


class Workers:
    """Each calling thread has a process of its own, so one that dies takes no other pass with it."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pools: dict[int, ProcessPoolExecutor] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for pool in list(self._pools.values()):
            pool.shutdown(cancel_futures=True)

    def solve(self, job: Job, window: Window) -> PassOutcome | None:
        if self.count == 1:
            return solve_pass(job, window)
        thread = threading.get_ident()
        for _ in range(MOST_DEATHS):
            if thread not in self._pools:
                self._pools[thread] = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start)
            try:
                return self._pools[thread].submit(solve_pass, job, window).result()
            except BrokenProcessPool:
                log.warning("%s: its worker died", window.label)
                self._pools.pop(thread).shutdown()
        return lost(window)

    def solve_all(self, orders: Sequence[Order]) -> Iterator[PassOutcome | None]:
        if self.count == 1:
            yield from (self.solve(*order) for order in orders)
            return
        with ThreadPoolExecutor(self.count) as threads:
            yield from threads.map(lambda order: self.solve(*order), orders)


def lost(window: Window) -> PassOutcome:
    reason = "Every worker that took it died, perhaps for lack of memory. Lower passes.max_hours, or use fewer workers."
    return PassOutcome(window.label, "", "failed", "", True, [reason])


def _start() -> None:
    """A worker ends with its command, however that ends."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
