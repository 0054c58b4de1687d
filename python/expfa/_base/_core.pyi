"""The types of whichever compiled module `native` loads. All have the baseline's interface."""

from .._core_baseline import *  # noqa: F403
