"""Information criteria, standard errors and the summary."""

from .mixin import Inference

__all__ = ["Inference"]
