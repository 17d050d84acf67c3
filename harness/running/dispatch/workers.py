"""The workers of one run. They start when they are first needed, and serve both its spot checks and its replicates.

A run that has nothing to compute or to check therefore starts no Dask cluster and queues no jobs.
"""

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
from harness.running.dispatch.workload import Workload
from harness.usercode.data_files import DataFiles
from harness.worker.isolation.supervisor import end_children


class Workers(contextlib.ExitStack):
    """A context manager that runs workloads on a pool of workers, and closes the pool at its exit.

    `token` identifies the run, `placement` says where its workers come from, and `shown` whether progress is shown.
    """

    def __init__(self, token: str, placement: Placement, out: Path, batch_size: int | None, *, shown: bool) -> None:
        super().__init__()
        self.token = token
        self.placement = placement
        self.out = out
        self.batch_size = batch_size
        self.shown = shown
        self._relayed: set[str] = set()
        self._files: Any = None

    def compute(self, works: Sequence[Workload], noun: str = "replicates") -> None:
        """Run these workloads to their end. `noun` is what the display of progress calls them."""
        if any([work.advance() for work in works]):  # noqa: C419  (every one must advance)
            signals, pool = self._started
            if "xarray" not in sys.modules and (
                not this_process.end_standby or any(work.study.precision for work in works)
            ):
                self._load_for_summaries()
            for work in works:
                self.callback(work.preparations.release)
            files = self._send_files(works[0].study.specification.files, pool)
            with Progress(noun, shown=self.shown) as progress:
                Dispatcher(self.token, works, pool, self.batch_size, files).run(progress, signals)

    def _load_for_summaries(self) -> None:
        """Import xarray in a thread while the workers compute.

        A summary follows nearly every run, and importing its libraries at the end would leave the cores idle.
        """
        loading = threading.Thread(target=load_xarray)
        loading.start()
        self.callback(loading.join)

    @cached_property
    def _started(self) -> tuple[list[int], Pool]:
        """The list that collects signals, and the pool of workers. The first use of this starts both."""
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
        """Tell the user what a worker has logged, unless another has said the same."""
        _, text = event
        if text not in self._relayed:
            self._relayed.add(text)
            inform(text)

    def _send_files(self, files: DataFiles | None, pool: Pool) -> Any:
        """Send the study's data files to the cluster once, and return the future of their contents.

        They go as a task, which the scheduler can give again to workers that come later. The result is None if there
        are no files, or if the workers are local and can read them.
        """
        if files and self._files is None and not self.placement.workers:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._files = pool.client.submit(bytes, files.contents(), key=f"files-{self.token}")
        return self._files
