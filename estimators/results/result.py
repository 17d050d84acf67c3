"""The public class `Estimate`, which `estimators.estimate` returns.

Its fields are declared in `fields.py` and filled in by `analysis.py`. It shows itself through the package `display`.
"""

import dataclasses
import html
import math
from dataclasses import dataclass
from typing import Any

from estimators.results.display.headline import headline
from estimators.results.display.markup import section_as_html
from estimators.results.display.sections import all_sections
from estimators.results.display.text import as_text
from estimators.results.fields import EstimateFields


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(EstimateFields):
    """An estimated effect with its evidence. `to_dict` gives the JSON of ``gcomp estimate``.

    Attributes
    ----------
    ate, se, lower, upper, level
        The effect, for the `estimand` and on the `scale` asked for, with its standard error and interval.
        These come from the bootstrap if there was one. `se_analytic` never does.
    df, p_value
        The degrees of freedom of the interval's t, or infinity if it uses none; and the two-sided p-value for no
        effect, which agrees with the interval.
    means, crude
        The standardised mean outcomes if all are `treated` and if all are `untreated`; and the unadjusted
        `estimate`, with its `se`, `lower`, `upper`, `df` and `p_value`.
    e_value
        The E-value of the `estimate` and of its nearer `limit`, the `risk_ratio` behind it, and that ratio's `basis`.
    n, n_clusters, dropped
        The rows and clusters used, and the rows dropped for each reason. A row counts under its first reason.
    flow, missing
        One mapping for each `step` from the data to the analysis, with the rows `removed` and the `rows` left. One
        for each `column`, with all its `missing` values in the subpopulation, their `share`, and both
        of those `before_imputation` where that is known.
    arms, table_one
        The `name` and the rows `n` of both arms. One mapping for each `variable`, or each `level` of it: the mean or
        share among the `treated`, the `untreated` and `overall`, each also with `_n` and, for a mean, `_sd`; and
        the `standardised_difference`.
    imputations
        If any were pooled: their `count`, the fraction of `missing_information`, the variances `within` and `between`
        them, and the result in `each`. `groups`, `joined` and `se_analytic` are then those of the first.
    paragraph, references, versions, command
        The methods as text for a paper, what that cites, the software, and the command that repeats the analysis.
    groups
        One mapping for each group: its size, prevalence, effect, variance components, notes, clusters and
        coefficients.
    joined
        If groups were joined for too little contrast: which, those that borrow their effect, their share of the
        rows, and whether all were pooled.
    columns, methods, warnings, remarks
        How each column was read, what was done, what needs action, and facts about the fit that need none.
    checks
        One mapping for each assumption: its `name`, the `assumption` in words, whether it is `flagged` (None if it
        could not be checked), the `verdict` in words, any `remark`, and the `estimate` with it relaxed, where
        there is one.
    suggested
        The keywords that apply the remedies of all the flagged checks, as in
        ``estimate(frame, **options | result.suggested)``. It is empty if there is nothing to apply.
    draws, failed_draws
        The bootstrap's estimates, NaN where a draw failed, and the number that failed for each reason.
    risks, contrasts
        For a binary outcome: the standardised risks, and their difference, ratio and odds ratio.
    weighting
        For `wg_ipw` and `wg_aipw`: the `balance` of each covariate before and after weighting, as standardised
        differences of means; and for both `arms`, the effective sample size and the extreme weights.
    averages
        With weights: the effect averaged over `rows`, and the `weighted` one.
    clusters_fixed, clusters_as_sample
        Whether the interval is for these clusters alone; and if the effect varies among them, the wider one.
    by, subgroups, subgroup_differences, subgroup_draws
        If asked for: the effect in each level of a column, and how the levels differ.
    comparison, by_groups, overlap
        If asked for: the four estimators side by side. With `diagnostics`: the analysis for 1 to 10 groups, and
        histograms of both arms' propensity and of their clusters' prevalence.

    Examples
    --------
    >>> result.n, result.n_clusters, result.to_dict()["estimator"]
    (1200, 40, 'wg_rem')
    """

    def to_dict(self) -> dict[str, Any]:
        """Return every field but the draws, ready for JSON, with None for numbers that are NaN or infinite."""
        names = [field.name for field in dataclasses.fields(self) if field.name not in ("draws", "subgroup_draws")]
        return {name: _json_ready(getattr(self, name)) for name in names}

    def __repr__(self) -> str:
        return as_text(self, all_sections(self), 100)

    def _repr_html_(self) -> str:
        """Return the result as HTML for a notebook, marked so that MathJax leaves any dollar signs alone."""
        lines = headline(self)
        estimate = f"<strong>{html.escape(lines.estimate)}</strong>"
        opening = f"<p>{html.escape(lines.title)}<br>{estimate}<br>{html.escape(lines.sample)}</p>"
        sections = "\n".join(section_as_html(section, "h4") for section in all_sections(self))
        return f'<div class="tex2jax_ignore mathjax_ignore">{opening}{sections}</div>'


def _json_ready(value: Any) -> Any:
    """Return a copy of nested lists and mappings, with None in place of each number that is not finite."""
    if isinstance(value, dict):
        return {key: _json_ready(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
