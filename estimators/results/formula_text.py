"""Write the models of an analysis as formulas, in R's notation, with every term that was fitted.

A covariate that was read as categories is shown in factor(). A term that R has no word for has a name that says what it
is, such as cluster_mean(age).
"""

import re

from estimators.frames.columns import Categories
from estimators.frames.design import Design
from estimators.frames.formula import read_formula, right_side
from estimators.frames.terms import SPLINE_DF
from estimators.methods.base import Method
from estimators.methods.weighting import Weighting
from estimators.models.fits import GroupedSample, GroupFits
from estimators.spec import Roles


def _quoted(name: str) -> str:
    """Return a column's name as a formula must have it."""
    return name if re.fullmatch(r"\.?[^\W\d][\w.]*", name) else f"`{name}`"


def _covariate_terms(design: Design, roles: Roles, treatment: str) -> list[str]:
    """Return the terms that the user asked for: the formula's or those of `adjust`, and those that options add."""
    variables = design.variables()

    def term(name: str) -> str:
        if name in roles.splines:
            return f"ns({_quoted(name)}, df = {SPLINE_DF})"
        return f"factor({_quoted(name)})" if isinstance(variables[name], Categories) else _quoted(name)

    terms = []
    in_formula = set()
    if roles.formula:
        text = " ".join(right_side(roles.formula).split())
        uses = read_formula(roles.formula, roles.outcome, roles.treatment).uses
        names = [use.name for use in uses]
        for use in uses:
            if use.kind == "any" and names.count(use.name) == 1 and isinstance(variables[use.name], Categories):
                name = re.escape(use.name)
                text = re.sub(rf"`{name}`|(?<![\w.`]){name}(?![\w.`]|\s*[(=])", r"factor(\g<0>)", text)
        terms.append(text)
        in_formula = set(names)
    listed = dict.fromkeys([*(roles.adjust or ()), *roles.in_added_terms])
    terms += [term(name) for name in listed if name not in in_formula or name in roles.splines]
    terms += [f"{treatment}:{term(name)}" for name in roles.interactions]
    terms += [f"cluster_mean({_quoted(name)})" for name in roles.cluster_means]
    return [each for each in terms if each] + ([f"{treatment} * cluster_size"] if roles.size_interaction else [])


def describe_formulas(
    design: Design, roles: Roles, method: Method, data: GroupedSample, fitted: GroupFits, outcome: str
) -> dict[str, str]:
    """Return the entries of the methods text with the formula of the outcome's model, and of any propensity model."""
    treatment = _quoted(roles.treatment)
    cluster = ", ".join(map(_quoted, design.cluster_columns))
    cluster = f"interaction({cluster})" if design.cluster_columns[1:] else cluster
    entries = {}
    if method.fits_outcome:
        terms = _covariate_terms(design, roles, treatment)
        has_treatment = roles.formula and re.match(rf"{re.escape(treatment)}\s*($|[+*])", terms[0] if terms else "")
        # A method may add columns of its own, such as those of the latent context.
        own = [name for name in (fitted.fitted_to or data).sample.rows.names if name not in data.sample.rows.names]
        for name in dict.fromkeys(own):
            product, _, factor = name.rpartition(":")
            terms.append(f"{treatment}:" * bool(product) + factor.replace(" ", "_"))
        terms += method.cluster_terms(data, treatment, cluster)
        entries["formula"] = f"{_quoted(outcome)} ~ {' + '.join(terms if has_treatment else [treatment, *terms])}"
    if isinstance(method, Weighting):
        rows = data.sample.rows
        columns = [_quoted(name) for name in rows.names[1 : rows.first_interaction]]
        is_plain = not (roles.interactions or roles.size_interaction or len(rows.modifiers))
        terms = _covariate_terms(design, roles, treatment) if is_plain and not roles.formula else columns
        terms += method.propensity_terms(data, cluster)
        entries["propensity formula"] = f"{treatment} ~ {' + '.join(terms) or 1}"
    return entries
