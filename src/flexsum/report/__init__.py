"""A plan in pictures: one HTML page that works offline, and its main figure for notebooks."""

from flexsum.report._backtest import backtest_page
from flexsum.report._figures import plot
from flexsum.report._page import page

__all__ = ["backtest_page", "page", "plot"]
