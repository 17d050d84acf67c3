"""The public function `summarize`, which gives a store's performance measures as a Dataset or as a table of text."""

from collections.abc import Mapping, Sequence
from typing import Any

from estimators.support.options import build, check, documented
from harness.options import Judging, Over, Planning, Selecting, TableFormat, Tabulating, Truth, pick
from harness.store.dataset import StoreLike
from harness.summary.catalogue import MeasureLike
from harness.summary.grid import spread_over_grid
from harness.summary.summarize import select_for_summary, summarize_rows
from harness.tables.printing import summary_text


@documented([*pick(Selecting), *pick(Judging), *pick(Planning), *pick(Tabulating)])
def summarize(
    store: StoreLike,
    measures: Sequence[MeasureLike] | MeasureLike | None = None,
    *,
    truth: Truth = Judging.truth,
    level: float | None = None,
    where: Mapping[str, Any] | None = None,
    estimators: Sequence[str] | None = None,
    reference: str | None = None,
    null: float | None = None,
    complete_cases: bool = False,
    alpha: float | None = None,
    given: str | None = None,
    over: Over | None = None,
    target_mcse: float | None = None,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    digits: int | None = None,
    format: TableFormat | None = None,
) -> Any:
    """Measure the performance of each estimator at each setting, for each target.

    Parameters
    ----------
    store
        A store's path, or a Dataset from `open_store`, whole or in part.
    measures
        Names of measures and functions of your own; by default, all the built-in ones. A function names what
        it needs (``estimate``, ``se``, ``lower``, ``upper``, ``truth``, ``error``, or an extra) and
        reduces over ``"replicate"``. It returns the value, or the value and its Monte Carlo error. A
        measure across targets, such as ``fdr`` or a function that reduces over ``"target"``, implies `over`.
    {options}
    format
        Return the table that the command prints: ``table``, ``csv``, ``markdown``, ``latex`` or ``html``.

    Returns
    -------
    xarray.Dataset
        ``n``, ``n_failed`` and ``n_pending``, and for each measure its value, ``MEASURE_mcse``, and its
        denominator ``MEASURE_n``. With `target_mcse`, also ``MEASURE_needed``, and with `given`, ``n_left_out``.
    str
        With `format`, `rows`, `columns` or `digits`: the table as text, by default of the leading measures.

    Examples
    --------
    The median of an exponential is log 2, so as an estimate of the mean it is too low by 0.3.

    >>> summary = harness.summarize(store, ["bias", "rmse"], where={"n": 50})
    >>> round(summary["bias"].sel(estimator="median").item(), 1)
    -0.3
    >>> latex = harness.summarize(store, ["bias", "rmse"], columns=["measure", "estimator"], format="latex")
    >>> latex.count("caption")
    1
    """
    options = {"truth": truth, "level": level, "null": null, "reference": reference, "complete_cases": complete_cases}
    judging = build(Judging, options | {"alpha": alpha, "given": given, "over": over})
    layout = build(Tabulating, {"rows": rows, "columns": columns, "digits": digits})
    form: Any = check("format", format, TableFormat | None) or (None if layout == Tabulating() else "table")
    chosen = select_for_summary(store, Selecting(where=where, estimators=estimators), judging)
    if measures is None and form in (None, "csv"):
        measures = "all"
    summary = summarize_rows(chosen, measures, judging, target_mcse)
    return spread_over_grid(summary, chosen) if form is None else summary_text(summary, layout, form)
