"""An estimator's options, as they stand at one moment."""

from collections.abc import Mapping, Set, ValuesView
from typing import Any

import numpy as np


def _copied(value: Any) -> Any:
    """Any kind of sequence or set but a tuple or a range becomes a list."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    is_array = (isinstance(value, np.ndarray) and value.ndim > 0) or hasattr(value, "to_list")
    if is_array or isinstance(value, list | Set | ValuesView):
        return [_copied(item) for item in value]
    return value


def snapshot(estimator: Any) -> dict[str, Any]:
    """The options, in containers of their own which later edits of the user's do not reach."""
    options = _copied(estimator.get_params(deep=False))
    return options | {"dtype": None if estimator.dtype is None else np.dtype(estimator.dtype).name}
