"""What a fitted model says about entries: residuals, imputations, moments and new columns."""

from .predictions import Predictions
from .residuals import Residuals

__all__ = ["Predictions", "Residuals"]
