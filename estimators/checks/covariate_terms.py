"""What the checks share that relax an assumption by adding terms for some of the covariates.

All the covariates are tried in one refit if the data can bear so many more terms, and otherwise in batches. If a batch
moves the estimate, each of its covariates is then tried alone. That finds one that the noise of the rest would hide,
and lets the remedy name only those that matter.
"""

import contextlib
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from estimators.checks.base import SHIFT_THAT_MATTERS, Check, Finding
from estimators.checks.examined import ExaminedFit
from estimators.checks.relaxing import Relaxation
from estimators.frames.role_columns import READ_AGAIN
from estimators.frames.width import count_columns
from estimators.support.errors import InputError, listing

MOST_ADDED_COLUMNS = 30  # in one refit, which bounds its time and memory
_ROWS_FOR_A_COLUMN = 10  # of the rarer treatment or outcome
_NEGLIGIBLE_SHIFT = 0.25  # a covariate whose own terms move the estimate by fewer SEs is left out of the remedy


class CovariateTermsCheck(Check[ExaminedFit]):
    """A check whose remedy is to name covariates in some options, such as `interactions`."""

    options: tuple[str, ...]
    strictness = 1  # divides the level of its tests

    @abstractmethod
    def applies_to(self, fit: ExaminedFit, name: str) -> bool:
        """Return whether the fit makes the assumption of this covariate."""

    @abstractmethod
    def warning(self, names: str, estimates: str) -> str:
        """Return the warning, given the covariates at fault and the two estimates, both as text."""

    def added_columns(self, fit: ExaminedFit, name: str) -> int:
        """Return how many columns the model gains if the assumption is relaxed for this covariate."""
        return count_columns(fit.covariates[name])

    def examine(self, fit: ExaminedFit) -> Finding | None:
        """Relax the assumption for every covariate of which it is made, and return the finding that matters most."""
        listed = set.intersection(*(set(getattr(fit.roles, option)) for option in self.options))
        names = [name for name in fit.covariates if name not in listed and not name.endswith(READ_AGAIN)]
        names = [name for name in names if self.applies_to(fit, name)]
        if not names:
            return None
        reasons = {name: "too many categories." for name in names if self.added_columns(fit, name) > MOST_ADDED_COLUMNS}
        batches = list(self._batches(fit, [name for name in names if name not in reasons]))
        findings = list(filter(None, (self._try(fit, batch, len(batches), reasons) for batch in batches)))
        remark = f"{listing(reasons)} could not be tried: {next(iter(reasons.values()))}" if reasons else ""
        if not findings:
            return Finding.not_checked(remark)
        worst = max(findings, key=lambda each: (each.flagged, each.shift))
        return worst._replace(flagged=worst.flagged or (None if reasons else False), remark=remark)

    def _batches(self, fit: ExaminedFit, names: list[str]) -> Iterator[list[str]]:
        """Yield the covariates in batches, each of which adds no more columns than the data can bear."""
        rows = fit.sample.rows
        binary = [rows.treatment, rows.outcome] if fit.method.family.is_binary else [rows.treatment]
        rarest = min(min(values.sum(), len(values) - values.sum()) for values in binary)
        most = np.clip(rarest / _ROWS_FOR_A_COLUMN, 1, MOST_ADDED_COLUMNS)
        batch: list[str] = []
        for name in names:
            if batch and sum(self.added_columns(fit, each) for each in (*batch, name)) > most:
                yield batch
                batch = []
            batch.append(name)
        if batch:
            yield batch

    def _relax(self, fit: ExaminedFit, names: list[str], tests: int) -> Finding:
        """Refit with the terms of these covariates. `tests` is how many such refits share the level."""
        remedy = {option: list(dict.fromkeys([*getattr(fit.roles, option), *names])) for option in self.options}
        added = Relaxation(fit, remedy)
        flagged = added.matters and added.is_beyond_chance(common_slopes=True, tests=tests * self.strictness)
        return added.finding(flagged=flagged, warning=self.warning(listing(names), added.estimates))

    def _try(self, fit: ExaminedFit, batch: list[str], tests: int, reasons: dict[str, str]) -> Finding | None:
        """Return the finding of one batch, or None if none of it can be fitted. Add what fails to `reasons`."""
        together = None
        if len(batch) > 1:
            with contextlib.suppress(InputError):
                together = self._relax(fit, batch, tests)
        if together and together.shift <= _NEGLIGIBLE_SHIFT:
            return together
        alone = {}
        for name in batch:
            try:
                alone[name] = self._relax(fit, [name], tests)
            except InputError as error:
                reasons[name] = str(error)
        moving = [name for name, each in alone.items() if each.shift > _NEGLIGIBLE_SHIFT]
        if len(moving) > 1:  # each of them had a chance to be flagged, so the level must allow for their number
            alone |= {name: self._relax(fit, [name], tests * len(moving)) for name in moving if alone[name].flagged}
        worst = max(alone.values(), key=lambda each: (each.flagged, each.shift), default=None)
        if worst and worst.flagged:  # any others are tried again once its remedy is in place
            return worst
        if together and together.flagged and 1 < len(moving) < len(batch):
            fewer = self._relax(fit, moving, tests)
            if fewer.flagged and fewer.shift > together.shift - SHIFT_THAT_MATTERS:
                return fewer
        return together or worst
