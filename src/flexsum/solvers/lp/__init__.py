"""A problem as a linear programme, and the general solvers: HiGHS and Clarabel."""

from flexsum.solvers.lp._backends import Matrices, Status, new_model
from flexsum.solvers.lp._cells import CellOracle, differ
from flexsum.solvers.lp._direct import direct, modes_by_milp
from flexsum.solvers.lp._program import FEASIBLE, Program, count_rows, formulate

__all__ = [
    "FEASIBLE",
    "CellOracle",
    "Matrices",
    "Program",
    "Status",
    "count_rows",
    "differ",
    "direct",
    "formulate",
    "modes_by_milp",
    "new_model",
]
