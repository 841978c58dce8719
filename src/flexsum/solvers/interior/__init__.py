"""An interior-point method whose normal equations follow the fleet's tree of limits.

`_terms`, `_formulation`, `_stores` and `_cost_rows` state a problem as a `_boxed` programme.
`_ordering` divides its rows into subtrees, each a `_subtree` with its own `_factor`. `_mehrotra`
iterates over them, and `_crossover` moves to a vertex. `_method` leads through these, and proves
the result.
"""

from flexsum.solvers.interior._estimate import interior_point_applies
from flexsum.solvers.interior._method import interior_point

__all__ = ["interior_point", "interior_point_applies"]
