"""Text that was probably meant as numbers, or as fewer categories."""

import numbers
import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

# What spreadsheets, R, SAS and Stata write for a missing value, in lower case.
_MISSING_MARKERS = {"", ".", "..", "-", "--", "?", "*", "na", "n/a", "n.a.", "#n/a", "<na>"}
_MISSING_MARKERS |= {"nan", "null", "nd", "n.d.", "missing", "#null!", "#div/0!", "#value!"}
# With a decimal comma, thousands separators, a currency or a per cent sign.
_FORMATTED_NUMBER = re.compile(r"[-+\u2212]?[$€£]?\s?\d+([.,'\s]\d+)*\s?[%€]?")
# People turn codes into text to make them groups, as with months. More are probably measurements.
_MOST_GROUP_CODES = 12


def as_number(label: Any) -> float | None:
    """The number that a label is, or plainly spells."""
    if isinstance(label, str) and "_" in label:  # Python would read "1_2" as 12
        return None
    try:
        return float(label) if isinstance(label, str | bytes | numbers.Real | Decimal) else None
    except ValueError:
        return None


def _is_marker(label: Any) -> bool:
    return str(label).strip().lower() in _MISSING_MARKERS


def _is_formatted(label: Any) -> bool:
    return as_number(label) is None and bool(_FORMATTED_NUMBER.fullmatch(str(label).strip()))


def remedy(label: Any) -> str:
    """The advice for a label that keeps a column of numbers from being read as such."""
    if _is_formatted(label):
        return (
            'Read the file with its own number format, such as decimal="," or thousands=",", '
            "or strip the symbols."
        )
    listed = f"na_values=[{label!r}] in pandas or null_values in polars"
    return f"If it means missing, make it NaN, as with {listed}. Otherwise correct it."


def stray_label(labels: Sequence[Any]) -> Any:
    """A label that shows the others to be numbers but for their format, markers or typos."""
    real = [label for label in labels if not _is_marker(label)]
    formatted = [label for label in real if _is_formatted(label)]
    words = [label for label in real if as_number(label) is None and not _is_formatted(label)]
    n_numbers = len(real) - len(words)
    # A few numbers with a word among them, such as "1", "2", "control", are true categories.
    if n_numbers == 0 or (words and n_numbers <= max(_MOST_GROUP_CODES, len(words))):
        return None
    return next(iter([*formatted, *words, *filter(_is_marker, labels)]), None)


def _same_but_for_spelling(labels: Sequence[Any]) -> list[Any]:
    spellings: dict[str, list[Any]] = {}
    for label in labels:
        spellings.setdefault(" ".join(str(label).casefold().split()), []).append(label)
    return [label for group in spellings.values() if len(group) > 1 for label in group]


def doubt(labels: Sequence[Any], declared: bool) -> str | None:
    """Why a covariate's categories look like a mistake. ``declared`` ones are not plain text."""
    read = f"is read as {len(labels)} categories"
    if (stray := stray_label(labels)) is not None:
        return f"looks numeric, but {read} because of the text {stray!r}. {remedy(stray)}"
    spelt = all(as_number(label) is not None for label in labels)
    if spelt and not declared and len(labels) > _MOST_GROUP_CODES:
        return (
            f"holds numbers as text, such as {labels[0]!r}, so it {read}. Convert it to numbers "
            "for one slope, or to a categorical to keep the groups."
        )
    if alike := _same_but_for_spelling(labels):
        return (
            f"has categories that differ only in case or spaces: {alike[:10]}. Each gets its own "
            "coefficient. Strip the text and put it in one case to merge them."
        )
    return None
