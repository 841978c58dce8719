"""A problem as a linear programme, and the general solvers: HiGHS and Clarabel."""

from flexsum.solvers.lp._backends import Matrices, Status, new_model
from flexsum.solvers.lp._cells import CellOracle, differ
from flexsum.solvers.lp._direct import direct
from flexsum.solvers.lp._milp import Branching, Rebates, branch_and_bound
from flexsum.solvers.lp._program import FEASIBLE, IMPORT, Program, count_rows, formulate

__all__ = [
    "FEASIBLE",
    "IMPORT",
    "Branching",
    "CellOracle",
    "Matrices",
    "Program",
    "Rebates",
    "Status",
    "branch_and_bound",
    "count_rows",
    "differ",
    "direct",
    "formulate",
    "new_model",
]
