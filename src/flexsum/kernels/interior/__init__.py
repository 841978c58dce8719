"""The loops of the interior-point method: its presolve, its normal equations and its crossover."""

from flexsum.kernels.interior._barrier import advance, aim, complete_step
from flexsum.kernels.interior._basis import FEASIBLE, Basis, absorb, dual_pivot, push
from flexsum.kernels.interior._blocks import (
    Pattern,
    add_schur_complements,
    analyse,
    factor_blocks,
    solve_blocks,
)
from flexsum.kernels.interior._fronts import backward_fronts, factor_fronts, forward_fronts
from flexsum.kernels.interior._levels import tighten_levels
from flexsum.kernels.interior._matrix import (
    assemble,
    subtract_entries,
    subtract_product,
    transposed_product,
)
from flexsum.kernels.interior._simd import WIDTH

__all__ = [
    "FEASIBLE",
    "WIDTH",
    "Basis",
    "Pattern",
    "absorb",
    "add_schur_complements",
    "advance",
    "aim",
    "analyse",
    "assemble",
    "backward_fronts",
    "complete_step",
    "dual_pivot",
    "factor_blocks",
    "factor_fronts",
    "forward_fronts",
    "push",
    "solve_blocks",
    "subtract_entries",
    "subtract_product",
    "tighten_levels",
    "transposed_product",
]
