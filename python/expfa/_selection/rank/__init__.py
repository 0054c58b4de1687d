"""How many factors a table has."""

from .selection import select_rank

__all__ = ["select_rank"]
