"""The methods that mix an oracle's responses to prices, and so need no schedule for each device."""

from flexsum.solvers.decomposition._pricing import by_dantzig_wolfe, by_frank_wolfe, master_rows
from flexsum.solvers.decomposition._sampling import sample_and_fix
from flexsum.solvers.decomposition._wolfe import wolfe

__all__ = ["by_dantzig_wolfe", "by_frank_wolfe", "master_rows", "sample_and_fix", "wolfe"]
