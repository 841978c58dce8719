"""The methods that rest on the greedy rule. They are exact, and need no linear programme."""

from flexsum.solvers.polymatroid._exchange import exchange, exchange_applies
from flexsum.solvers.polymatroid._sweep import sweep, sweep_applies

__all__ = ["exchange", "exchange_applies", "sweep", "sweep_applies"]
