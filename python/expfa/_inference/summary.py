"""A fitted model's report."""

from collections.abc import Sequence

import numpy as np

from .._model import FittedModel
from .._typing import Floats
from .criteria import Criteria
from .report import Section, Summary, shown, table, unrelated_numbers


def _column_table(model: FittedModel, names: Sequence[str]) -> Section:
    """Each column's family, its intercept, and those estimates of which it has one."""
    single = {k: v for k, v in model.family_estimates.items() if not isinstance(v, list)}
    rows = []
    for j in shown(len(names)):
        if j is None:
            rows.append(["...", "", "", *[""] * len(single)])
            continue
        family = model.families[j]
        having = [not family._absorbs_intercept, *(name in family._estimates for name in single)]
        cells = unrelated_numbers(np.array([model.intercept[j], *(v[j] for v in single.values())]))
        rows.append([names[j], family._title, *(c * s for c, s in zip(cells, having, strict=True))])
    return Section("Columns", ["", "family", "intercept", *single], rows, 2)


def _overview(model: FittedModel, criteria: Criteria, rotation: str | None) -> Section:
    record = model.record
    outcome = "yes, in" if record.converged else "no, stopped after"
    rows = [
        ["Observed rows", f"{criteria.n_rows:,.10g}"],
        ["Columns", f"{len(model.families):,}"],
        ["Factors", f"{len(model.components)}" + (f", {rotation}" if rotation else "")],
        ["Free parameters", f"{criteria.n_parameters:,}"],
        ["Converged", f"{outcome} {record.n_iter} iteration{'s' * (record.n_iter != 1)}"],
    ]
    if record.starts is not None and len(model.components):
        rows.append(["Starts that reached this maximum", "{} of {}".format(*record.starts)])
    figures = {"Log-likelihood": criteria.log_likelihood, "AIC": criteria.aic, "BIC": criteria.bic}
    if not all(family._has_density for family in model.families):
        figures = {"Quasi-log-likelihood": criteria.log_likelihood}
    rows += [[name, f"{value:,.2f}"] for name, value in figures.items()]
    return Section("Exponential-family factor model", [], rows, 2)


def summarise(
    model: FittedModel,
    criteria: Criteria,
    explained: Floats,
    factors: list[str],
    rotation: str | None,
) -> Summary:
    """``explained`` is the cumulative share of the deviance."""
    labels = model.schema.names or [f"x{j}" for j in range(len(model.families))]
    names = [str(label) for label in labels]
    sections = [_overview(model, criteria, rotation)]
    if factors:
        shares = np.array([np.diff(explained, prepend=0), explained])
        sections.append(table("Deviance explained", ["share", "cumulative"], factors, shares))
        sections.append(table("Loadings", names, factors, model.components.T))
    correlation = model.factors.correlation
    if correlation is not None and not np.array_equal(correlation, np.eye(len(factors))):
        sections.append(table("Factor correlations", factors, factors, correlation))
    sections.append(_column_table(model, names))
    if model.coef.size:
        terms = model.schema.design.terms
        sections.append(table("Coefficients", names, terms, model.coef, unrelated_numbers))
    for title, values in model.family_estimates.items():
        if isinstance(values, list) and (having := [j for j, own in enumerate(values) if len(own)]):
            header = [str(k + 1) for k in range(max(map(len, values)))]
            rows = [values[j] for j in having]
            sections.append(table(title.capitalize(), [names[j] for j in having], header, rows))
    return Summary(sections, list(model.record.warnings))
