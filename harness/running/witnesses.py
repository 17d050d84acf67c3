"""Choose the stored replicates to compute again: spread over the settings, and covering every estimator."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Bools
from harness.running.plan import Plan
from harness.running.recheck import COMPARED, NOT_THE_CODE, Witness
from harness.store.chunks import Chunk, Wanted, tile
from harness.store.layout import FAILED, OK, PENDING, VARIABLES, Results
from harness.values import value_key
from harness.worker.tasks import Segment

MOST_WITNESSES = 24
_MOST_FAILURES = 4


class _Candidate(NamedTuple):
    setting: int
    replicate: int
    estimators: tuple[int, ...]  # that succeeded on it


def choose_witnesses(plan: Plan, *, failures: bool) -> tuple[list[Witness], int]:
    """The witnesses, and how many of the first it takes to cover the estimators."""
    wanted = plan.wanted()
    candidates = list(_candidates(plan, wanted))
    if not candidates:  # the scenario asks only for new settings
        candidates = [each for each in _candidates(plan, None) if _can_be_computed(plan, each.setting)]
    candidates = [candidates[i] for i in np.random.default_rng(0).permutation(len(candidates))]
    uncovered = {estimator for each in candidates for estimator in each.estimators}
    chosen = []
    while uncovered:
        chosen.append(max(candidates, key=lambda each: len(uncovered.intersection(each.estimators))))
        uncovered -= set(chosen[-1].estimators)
    required = len(chosen)
    one_each = list({each.setting: each for each in candidates}.values())
    chosen = list(dict.fromkeys([*chosen, *one_each[:MOST_WITNESSES], *candidates[:MOST_WITNESSES]]))
    chosen = chosen[: max(required, MOST_WITNESSES)]
    if failures and chosen:
        chosen += itertools.islice(_failures(plan, wanted), _MOST_FAILURES)
    return _read(plan, list(dict.fromkeys(chosen))), required


def _failures(plan: Plan, wanted: Wanted) -> Iterator[_Candidate]:
    """Those that the code itself caused."""
    assert plan.earlier is not None
    for chunk in tile(plan.layout, plan.layout.chunk_shape, wanted):
        status = plan.earlier.gather("status", chunk, np.full(chunk.shape, PENDING, np.uint8))
        if len(cells := np.argwhere((status == FAILED) & chunk.cells(wanted))):
            messages = plan.earlier.gather("message", chunk, np.full(chunk.shape, "", object))
            for row, target, estimator, place in cells[_evenly(np.arange(len(cells)), _MOST_FAILURES)].tolist():
                if not any(cause in messages[row, target, estimator, place] for cause in NOT_THE_CODE):
                    yield _Candidate(int(chunk.settings[row]), chunk.replicates[place], (estimator,))


def _can_be_computed(plan: Plan, setting: int) -> bool:
    asked = plan.study.layout
    values = plan.layout.varied_parameters(setting)
    has_labels = all(values[name] in labels for name, labels in (asked.choices or {}).items())
    return has_labels and all(
        value_key(values.get(name, value)) == value_key(value) for name, value in asked.fixed.items()
    )


def _succeeded(plan: Plan, chunk: Chunk, wanted: Wanted | None) -> Bools:
    """Over (setting, the scenario's estimators, replicate), where the code should give the same again."""
    assert plan.earlier is not None
    asked = plan.study.layout
    ok = plan.earlier.gather("status", chunk, np.full(chunk.shape, PENDING, np.uint8)) == OK
    ok = (ok & chunk.cells(wanted) if wanted else ok)[:, : asked.target_count, : len(asked.estimators)].any(axis=1)
    for place, entry in enumerate(asked.estimators):
        if vouched := plan.checks.vouched.get(entry.name):
            settings = map(plan.layout.swept_values, chunk.settings.tolist())
            known = {name: set(keys) for name, keys in vouched["values"].items()}
            older = [all(value_key(v) in known[name] for name, v in each.items() if name in known) for each in settings]
            ok[older, place, : max(vouched["replicates"] - chunk.replicates.start, 0)] = False
    return np.asarray(ok)


def _candidates(plan: Plan, wanted: Wanted | None) -> Iterator[_Candidate]:
    each_setting = math.ceil(MOST_WITNESSES / len(plan.study.wanted.settings))
    for chunk in tile(plan.layout, plan.layout.chunk_shape, wanted):
        ok = _succeeded(plan, chunk, wanted)
        rows = np.flatnonzero(ok.any(axis=(1, 2)))
        covering = ok.any(axis=2).argmax(axis=0)[ok.any(axis=(0, 2))]
        for row in {*covering.tolist(), *_evenly(rows, MOST_WITNESSES)}:
            counts = ok[row].sum(axis=0)
            places = _evenly(
                np.flatnonzero(counts == counts.max())[::-1], max(each_setting, MOST_WITNESSES // len(rows))
            )
            places += ok[row].argmax(axis=1)[ok[row].any(axis=1) & ~ok[row][:, places].any(axis=1)].tolist()
            for place in dict.fromkeys(places):
                estimators = tuple(np.flatnonzero(ok[row, :, place]).tolist())
                yield _Candidate(int(chunk.settings[row]), chunk.replicates[place], estimators)


def _evenly(items: np.ndarray, most: int) -> list[int]:
    return list(items[np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)].tolist())


def _read(plan: Plan, chosen: list[_Candidate]) -> list[Witness]:
    """Each chunk is read once, and one at a time."""
    assert plan.earlier is not None
    layout = plan.layout
    arrays = plan.earlier.store.arrays
    chunks = {each: Chunk(layout, layout.chunk_shape, each.setting, each.replicate) for each in chosen}
    witnesses = {}
    for chunk in {chunk.corner: chunk for chunk in chunks.values()}.values():
        inside = [each for each in chosen if chunks[each].corner == chunk.corner]
        series: dict[_Candidate, Results] = {each: Results({}, {}) for each in inside}
        for name, array in arrays.items():
            if name in (*COMPARED, "status") or name not in VARIABLES:
                values = plan.earlier.gather(name, chunk, np.full(chunk.shape, array.fill_value, array.dtype))
                for each in inside:
                    own = values[np.searchsorted(chunk.settings, each.setting), : plan.study.layout.target_count]
                    table = series[each].variables if name in VARIABLES else series[each].extras
                    table[array.attrs.get("returned_as", name)] = own[:, list(each.estimators)]
        for each in inside:
            parameters = layout.varied_parameters(each.setting)
            key = plan.preparations.key(parameters)
            segment = Segment(
                each.setting, parameters, chunk.replicates.start, chunk.replicates.stop, each.estimators, key
            )
            witnesses[each] = Witness.among(segment, series[each], each.replicate - segment.start)
    return [witnesses[each] for each in chosen]
