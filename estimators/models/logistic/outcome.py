"""The Python side of the compiled logistic fit of an outcome: its variances, its notes and its errors.

With I the information, s_j the score of each of J clusters and w the rows' total weights, the covariance of the
parameters is either the sandwich J/(J - 1) I⁻¹ (Σ s_j s_j') I⁻¹ or the model-based I⁻¹ Σw²/Σw. That of the standardised
risks follows by the delta method.
"""

import numpy as np

from estimators.models import fits
from estimators.models.fits import GroupedSample, GroupFits, Residuals
from estimators.models.glm.maximum_likelihood import COMPLETE_SEPARATION, NO_CONVERGENCE
from estimators.models.least_squares.linear_fit import LinearFit
from estimators.models.logistic import fit
from estimators.models.logistic.newton import SEPARATED
from estimators.models.logistic.risks import standardise
from estimators.models.logistic.warm_starts import fit_from_source
from estimators.models.regression import Regression
from estimators.models.row_model import Coefficients, evaluate_contrasts
from estimators.support import notes as noted
from estimators.support.errors import GroupError

#: With any of these notes from a linear fit, the rows cannot identify the variance of a random intercept.
NO_RANDOM_INTERCEPT = noted.ONE_CLUSTER | noted.VARIANCE_NOT_IDENTIFIED | noted.EXACT_FIT


def fit_outcome(model: Regression, data: GroupedSample) -> GroupFits:
    """Fit the model in each group that has a part in the effect, or raise a `GroupError`.

    A linear fit comes first. It is cheap, and finds which columns are aliased and what can be estimated. Its results
    are then overwritten with this model's.
    """
    linear = LinearFit(model)(data)
    table = linear.table
    assert linear.kept is not None
    sample = data.sample
    rows = sample.merged_rows()
    if sample.source is None:  # a bootstrap draw has the outcomes of its source, which were checked
        model.family.check_outcome(rows.outcome)
    used = linear.used
    if not len(used):  # no sample of a batch has a cluster to fit
        return linear
    members, bounds = data.groups.of_groups(used)
    notes = table[used, fits.NOTES].astype(np.int64)
    is_mixed = (notes & NO_RANDOM_INTERCEPT == 0) & model.random_intercept
    groups = (members, bounds, linear.kept[used], is_mixed)
    fitted = fit_from_source(sample, rows, groups, points=model.spec.quadrature, of_treatment=False)
    failure = fitted.first_failure()
    if failure and not data.is_batch:
        g = int(used[failure[0]])
        where = f"in group {g + 1} of {len(table)}, " if len(table) > 1 else ""
        raise GroupError(g, where + (COMPLETE_SEPARATION if failure[1] else NO_CONVERGENCE))

    is_marginal = is_mixed & model.marginal
    risks = standardise(rows, members, bounds, fitted, treated_only=model.spec.treated_only, is_marginal=is_marginal)
    untreated, treated = risks.standardised.T
    summary = fitted.summary
    is_constant = summary[:, fit.ENDING] == fit.CONSTANT
    is_mixed &= ~is_constant
    is_flat = is_mixed & (fitted.sigmas < fit.NEGLIGIBLE_SD)
    own_notes = notes & ~(noted.ZERO_VARIANCE | noted.EXACT_FIT) | noted.ZERO_VARIANCE * is_flat
    own_notes |= noted.SEPARATION * (summary[:, fit.ENDING] == SEPARATED)
    results = np.full((len(used), fits.CONTRASTS), np.nan)
    results[:, fits.WEIGHT] = table[used, fits.WEIGHT]
    results[:, fits.BASELINE] = untreated
    results[:, fits.EFFECT] = treated - untreated
    results[:, fits.CLUSTER_VARIANCE] = np.where(is_mixed, fitted.sigmas**2 * ~is_flat, np.nan)
    results[:, fits.NOTES] = np.where(is_constant, noted.CONSTANT_OUTCOME, own_notes)
    results[fitted.has_failed | (notes & noted.NOT_ESTIMABLE > 0), fits.NOTES] = noted.NOT_ESTIMABLE
    influences = {}
    if sample.source is not None:  # a bootstrap draw needs no variances
        table[used, fits.CONTRASTS :] = np.nan
    else:
        sizes = bounds[1:] - bounds[:-1]
        group_of = np.repeat(np.arange(len(used)), sizes)
        errors = (fitted.scores[:, None] @ fitted.inverses[group_of])[:, 0]  # each cluster's part in the parameters'
        sandwiches = np.add.reduceat(errors[:, :, None] * errors[:, None], bounds[:-1])
        is_robust = (notes & noted.MODEL_BASED_SE == 0) & model.is_robust(weighted=rows.weighted)
        factors = np.where(is_robust, sizes / np.maximum(sizes - 1, 1), summary[:, fit.WEIGHT_RATIO])
        covariances = factors[:, None, None] * np.where(is_robust[:, None, None], sandwiches, fitted.inverses)
        jacobians = risks.jacobians
        jacobians[:, 1] -= jacobians[:, 0]  # now of the baseline and the effect
        of_risks = (jacobians @ covariances @ jacobians.transpose(0, 2, 1)).reshape(-1, 4)
        results[:, fits.COVARIANCES] = of_risks[:, [0, 1, 3]]
        results[~np.isfinite(table[used, fits.EFFECT_VARIANCE]), fits.EFFECT_VARIANCE] = np.nan
        results[:, fits.LOG_LIKELIHOOD] = np.where(is_constant, np.nan, summary[:, fit.LOG_LIKELIHOOD])
        in_effect = (errors * jacobians[group_of, 1]).sum(axis=1)
        for place, g in enumerate([] if data.is_batch else used.tolist()):
            influences[g] = in_effect[bounds[place] : bounds[place + 1]]
            if data.contrasts.size:
                own = Coefficients(fitted.parameters[place], covariances[place], slice(None), *fitted.scaling[place])
                evaluate_contrasts(None if is_constant[place] else own, data, rows, table[g])
    table[used, : fits.CONTRASTS] = results
    residuals = None
    if data.wants_residuals:
        rows = rows.of_clusters(members)
        residuals = Residuals(rows, rows.outcome - risks.of_rows)
    return linear._replace(residuals=residuals, model_influences=influences)
