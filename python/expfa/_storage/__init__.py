"""Saved models. docs/file-format.md specifies the file."""

from .saving import Saving, load

__all__ = ["Saving", "load"]
