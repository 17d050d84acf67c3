"""Estimate each row's propensity, its chance of treatment, from a logistic random-intercept model of its group.

A *group* is a set of clusters with a similar share treated. If sparse groups were joined into one, they are its
*parts*, and each has an intercept. A part whose rows all have the same treatment is left out. A row's propensity is
taken at its cluster's estimated intercept. Where the data cannot support a random intercept, the model is a plain
logistic one. All the groups are handled at once, so `rows` here are those of all the `members`, in their order.
"""

import numpy as np

from estimators.data.rows import Rows
from estimators.data.sums import ROWS, TREATED
from estimators.methods.joined_parts import parts_of
from estimators.models.families.binomial import Binomial
from estimators.models.fits import GroupedSample
from estimators.models.glm.maximum_likelihood import NO_CONVERGENCE
from estimators.models.logistic.fit import ENDING
from estimators.models.logistic.newton import SEPARATED
from estimators.models.logistic.treatment import TreatmentModel
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import GroupError
from estimators.support.notes import VARIANCE_NOT_IDENTIFIED

_LOGISTIC = Binomial()


class Propensities:
    """The fitted models of treatment in the groups that are `used`. Making it raises a `GroupError` if one has no fit.

    Arrays by group follow `used`. Those by part are over (group, part), with zeros for parts that a group lacks.
    """

    def __init__(self, data: GroupedSample, used: Ints, *, points: int) -> None:
        sample = data.sample
        joining = data.groups.joining
        self.members, self.bounds = data.groups.of_groups(used)
        self.group_of = np.repeat(np.arange(len(used)), np.diff(self.bounds))  # of each member
        parts = parts_of(joining, len(sample.sums.totals))
        self._indicators = np.eye(parts[self.members].max() + 1)[:, 1:]  # of each part but the first
        self._own_part = parts[self.members]
        shape = (len(used), len(self._indicators))
        self.part_of = self.group_of * shape[1] + self._own_part  # of each member, among all the groups' parts
        totals = sample.sums.totals[self.members]
        treated, rows = (np.bincount(self.part_of, totals[:, each], shape[0] * shape[1]) for each in (TREATED, ROWS))
        self.part_prevalence = (treated / np.maximum(rows, 1)).reshape(shape)
        self.part_contrast = treated.reshape(shape) * (1 - self.part_prevalence)  # n p (1 - p)
        self.is_fitted = self.part_contrast.ravel()[self.part_of] > 0  # whether each member's part has both treatments
        self._covariates = slice(1, sample.first_interaction)

        # The groups before the first that has nothing to fit are fitted even so, as one of them may fail first.
        sizes = np.bincount(self.group_of[self.is_fitted], minlength=len(used))
        count = len(used) if sizes.all() else int(sizes.argmin())
        failure = (count, "no cluster has both treatments, so there is nothing to weight. Use fewer groups.")
        if count:
            if shape[1] > 1:
                sample = sample.with_cluster_covariates(np.eye(parts.max() + 1)[parts, 1 : shape[1]], "joined group")
            bounds = np.concatenate(([0], sizes[:count].cumsum()))
            model = TreatmentModel(sample, self.members[self.is_fitted][: bounds[-1]], bounds)
            has_both = (totals[:, TREATED] > 0) & (totals[:, TREATED] < totals[:, ROWS])
            varies_within = np.logical_or.reduceat(has_both, self.bounds[:-1])[:count]
            self.is_mixed: Bools = varies_within & (sizes[:count] > 1) & (model.notes & VARIANCE_NOT_IDENTIFIED == 0)
            self.is_mixed &= not (joining and joining.is_pooled)
            self._fits = model.fit(self.is_mixed, points=points)
            found = self._fits.first_failure()
            if found:
                separation = "the covariates determine the treatment. Use fewer covariates or groups."
                failure = (found[0], separation if found[1] else NO_CONVERGENCE)
        if failure[0] < len(used):
            g = int(used[failure[0]])
            groups = len(data.groups.bounds) - 1
            where = f" in group {g + 1} of {groups}" if groups > 1 else ""
            raise GroupError(g, f"in the model of treatment{where}, {failure[1]}")
        self.is_separated: Bools = self._fits.summary[:, ENDING] == SEPARATED

    def _by_member(self, values: Floats) -> Floats:
        """Return values of the fitted members for all the members, with zeros for the others."""
        spread = np.zeros((len(self.members), *values.shape[1:]))
        spread[self.is_fitted] = values
        return spread

    def design(self, rows: Rows) -> Floats:
        """Return the rows' standardised predictors, over (predictor, row). Each is by the scaling of its own group."""
        sizes = np.diff(rows.starts)
        design = np.concatenate(
            [rows.columns[self._covariates], self._indicators[self._own_part].T.repeat(sizes, axis=1)]
        )
        for (centre, spread), low, high in zip(
            self._fits.scaling, rows.starts[self.bounds[:-1]], rows.starts[self.bounds[1:]], strict=True
        ):
            design[:, low:high] -= centre[:, None]
            design[:, low:high] /= spread[:, None]
        return design

    def predict(self, rows: Rows, design: Floats) -> Floats:
        """Return each row's propensity, given their `design`. It is a half in the parts that were left out."""
        fits = self._fits
        sizes = np.diff(rows.starts)
        edges = rows.starts[self.bounds].tolist()
        slopes = fits.parameters[:, 1 : 1 + len(design)]
        eta = np.concatenate(
            [own @ design[:, low:high] for own, low, high in zip(slopes, edges, edges[1:], strict=False)]
        )
        eta += (fits.parameters[self.group_of, 0] + fits.sigmas[self.group_of] * self._by_member(fits.modes)).repeat(
            sizes
        )
        return _LOGISTIC.mean(eta * self.is_fitted.repeat(sizes))

    def influences(self, rows: Rows, design: Floats, slopes: Floats) -> Floats:
        """Return each member's influence on some statistics of its group through this fit, over (statistic, member).

        `slopes` has a row for each statistic: its derivative by each row's log odds of treatment.
        """
        fits = self._fits
        count = len(design)
        slopes = slopes * self.is_fitted.repeat(np.diff(rows.starts))
        by_member = np.add.reduceat(slopes, rows.starts[:-1], axis=1)
        # How each member's intercept, with its σû, moves with the parameters.
        moves = fits.sigmas[self.group_of, None] * self._by_member(fits.mode_slopes)
        moves[:, 0] += 1.0
        moves[:, count + 1] += self._by_member(fits.modes)
        gradients = np.add.reduceat(moves[:, :, None] * by_member.T[:, None], self.bounds[:-1])
        edges = rows.starts[self.bounds].tolist()
        for gradient, low, high in zip(gradients, edges, edges[1:], strict=False):
            gradient[1 : 1 + count] += design[:, low:high] @ slopes[:, low:high].T
        directions = (fits.inverses @ gradients)[self.group_of]
        return np.asarray((self._by_member(fits.scores)[:, None] @ directions)[:, 0].T)


def fit_propensities(data: GroupedSample, used: Ints, *, points: int) -> Propensities:
    """Return the models of treatment in the groups that are `used`, or raise a `GroupError`.

    The sample keeps the fits, so estimators and checks that form the same groups share them.
    """
    groups = data.groups
    joining = groups.joining
    parts = parts_of(joining, len(data.sample.sums.totals))
    arrays = (each.tobytes() for each in (groups.members, groups.bounds, used, parts))
    key = ("propensities", points, *arrays, bool(joining and joining.is_pooled))
    if key not in data.sample.memo:
        data.sample.memo[key] = Propensities(data, used, points=points)
    propensities: Propensities = data.sample.memo[key]
    return propensities
