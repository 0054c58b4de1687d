"""A fitted model's report, and its text and HTML forms."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import numpy as np

from .._model import FittedModel
from .._typing import Floats
from .criteria import Criteria

_MOST_ROWS = 60


class Section(NamedTuple):
    title: str
    header: list[str]  # empty for a list of facts
    rows: list[list[str]]
    n_labels: int = 1  # the leading columns that hold words


def _printable(text: str) -> str:
    """Line breaks and terminal codes in a name are spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _as_text(section: Section) -> str:
    rows = [[_printable(cell) for cell in row] for row in [section.header, *section.rows] if row]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if k < section.n_labels else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
    return "\n".join([section.title, "-" * len(section.title), *lines])


def _as_html(section: Section) -> str:
    def line(row: list[str], tag: str) -> str:
        sides = ["left" if k < section.n_labels else "right" for k in range(len(row))]
        cells = (
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    head = f"<thead>{line(section.header, 'th')}</thead>" if section.header else ""
    body = "".join(line(row, "td") for row in section.rows)
    return f"<h4>{escape(section.title)}</h4><table>{head}<tbody>{body}</tbody></table>"


@dataclass(frozen=True, repr=False)
class Summary:
    """A report that prints as text, and shows as HTML in a notebook."""

    _sections: list[Section]
    _warnings: list[str]

    def __repr__(self) -> str:
        parts = [_as_text(section) for section in self._sections]
        if self._warnings:
            items = (textwrap.fill(f"- {w}", 100, subsequent_indent="  ") for w in self._warnings)
            parts.append("\n".join(["Warnings", "--------", *items]))
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        parts = [_as_html(section) for section in self._sections]
        if self._warnings:
            items = "".join(f"<li>{escape(warning)}</li>" for warning in self._warnings)
            parts.append(f"<h4>Warnings</h4><ul>{items}</ul>")
        # These classes keep MathJax from reading a name's dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _numbers(values: Floats) -> list[str]:
    """Three decimals, or an exponent for the large, and for all if all are small."""
    small = 0 < np.abs(values).max(initial=0) < 0.01
    return [f"{value:z.2e}" if small or abs(value) >= 1e6 else f"{value:z.3f}" for value in values]


def _unrelated_numbers(values: Floats) -> list[str]:
    """For values that each have their own units."""
    return [_numbers(value)[0] for value in values[:, None]]


def _shown(count: int) -> list[int | None]:
    """A long table keeps its two ends. None marks the cut."""
    half = _MOST_ROWS // 2
    return [*range(count)] if count <= _MOST_ROWS else [*range(half), None, *range(count)[-half:]]


def _table(
    title: str,
    names: Sequence[str],
    header: Sequence[str],
    values: Any,
    write: Callable[[Floats], list[str]] = _numbers,
) -> Section:
    """``values`` has a row of numbers for each name, which may be short."""
    rows = []
    for j in _shown(len(names)):
        cells = ["..."] if j is None else [names[j], *write(values[j])]
        rows.append(cells + [""] * (1 + len(header) - len(cells)))
    return Section(title, ["", *header], rows)


def _column_table(model: FittedModel, names: Sequence[str]) -> Section:
    """Each column's family, its intercept, and those estimates of which it has one."""
    single = {k: v for k, v in model.family_estimates.items() if not isinstance(v, list)}
    rows = []
    for j in _shown(len(names)):
        if j is None:
            rows.append(["...", "", "", *[""] * len(single)])
            continue
        family = model.families[j]
        shown = [not family._absorbs_intercept, *(name in family._estimates for name in single)]
        cells = _unrelated_numbers(np.array([model.intercept[j], *(v[j] for v in single.values())]))
        rows.append([names[j], family._title, *(c * s for c, s in zip(cells, shown, strict=True))])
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
        sections.append(_table("Deviance explained", ["share", "cumulative"], factors, shares))
        sections.append(_table("Loadings", names, factors, model.components.T))
    correlation = model.factors.correlation
    if correlation is not None and not np.array_equal(correlation, np.eye(len(factors))):
        sections.append(_table("Factor correlations", factors, factors, correlation))
    sections.append(_column_table(model, names))
    if model.coef.size:
        terms = model.schema.design.terms
        sections.append(_table("Coefficients", names, terms, model.coef, _unrelated_numbers))
    for title, values in model.family_estimates.items():
        if isinstance(values, list) and (having := [j for j, own in enumerate(values) if len(own)]):
            header = [str(k + 1) for k in range(max(map(len, values)))]
            rows = [values[j] for j in having]
            sections.append(_table(title.capitalize(), [names[j] for j in having], header, rows))
    return Summary(sections, list(model.record.warnings))
