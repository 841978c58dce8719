"""A plan in pictures: one HTML page that works offline, and its main figure for notebooks."""

from flexsum.report._figures import plot
from flexsum.report._page import page

__all__ = ["page", "plot"]
