"""Exchange repair: augmenting paths that move energy between steps until limits hold."""

from flexsum.kernels.flow._flow import COLUMNS, read_flow, start_flow
from flexsum.kernels.flow._level import cap, equalise, marginal_prices
from flexsum.kernels.flow._network import Graph, Groups, arrange, first_groups, lay_out
from flexsum.kernels.flow._repair import DUST, SLACK, Prices, repair_groups

__all__ = [
    "COLUMNS",
    "DUST",
    "SLACK",
    "Graph",
    "Groups",
    "Prices",
    "arrange",
    "cap",
    "equalise",
    "first_groups",
    "lay_out",
    "marginal_prices",
    "read_flow",
    "repair_groups",
    "start_flow",
]
