"""The workers of one run. They start when they are first needed, and serve its checks and its replicates."""

import contextlib
import sys
import threading
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from estimators.support.messages import inform
from harness.cluster.placement import Placement
from harness.cluster.pool import Pool
from harness.progress import Progress
from harness.quick_imports import load_xarray, this_process
from harness.running.dispatch.dispatcher import Dispatcher, deferred_signals
from harness.running.dispatch.work import Work
from harness.usercode.data_files import DataFiles
from harness.worker.isolation.supervisor import end_children


class Workers(contextlib.ExitStack):
    def __init__(self, token: str, placement: Placement, out: Path, batch_size: int | None, *, shown: bool) -> None:
        super().__init__()
        self.token = token
        self.placement = placement
        self.out = out
        self.batch_size = batch_size
        self.shown = shown
        self._said: set[str] = set()
        self._files: Any = None

    def compute(self, works: Sequence[Work], noun: str = "replicates") -> None:
        if any([work.advance() for work in works]):  # noqa: C419  (every one must advance)
            signals, pool = self._started
            if "xarray" not in sys.modules and (
                not this_process.has_standby or any(work.study.precision for work in works)
            ):
                self._load_for_summaries()
            for work in works:
                self.callback(work.preparations.release)
            files = self._sent(works[0].study.specification.files, pool)
            with Progress(noun, shown=self.shown) as progress:
                Dispatcher(self.token, works, pool, self.batch_size, files).run(progress, signals)

    def _load_for_summaries(self) -> None:
        """One follows nearly every run. Loading its libraries now keeps that off the end, where cores idle."""
        loading = threading.Thread(target=load_xarray)
        loading.start()
        self.callback(loading.join)

    @cached_property
    def _started(self) -> tuple[list[int], Pool]:
        signals = self.enter_context(deferred_signals())
        pool = self.enter_context(self.placement.start(self.token, self.out))
        pool.client.subscribe_topic(self.token, self._relay)

        def stop() -> None:
            self._files = None
            end_children(self.token)  # before a local cluster closes, as that waits for running tasks
            with contextlib.suppress(Exception):
                pool.client.unsubscribe_topic(self.token)

        self.callback(stop)
        return signals, pool

    def _relay(self, event: tuple[float, str]) -> None:
        if event[1] not in self._said:
            self._said.add(event[1])
            inform(event[1])

    def _sent(self, files: DataFiles | None, pool: Pool) -> Any:
        """As a task, which the scheduler can give again to workers that come later."""
        if files and self._files is None and not self.placement.workers:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._files = pool.client.submit(bytes, files.contents(), key=f"files-{self.token}")
        return self._files
