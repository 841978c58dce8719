"""Results as folders of files, and back: plans, replays, offers and aggregates."""

from flexsum.io.store._aggregate import load_compact, save_aggregate
from flexsum.io.store._plan import check_plan_folder, load_plan, save_plan
from flexsum.io.store._tables import json_rows, save_table

__all__ = [
    "check_plan_folder",
    "json_rows",
    "load_compact",
    "load_plan",
    "save_aggregate",
    "save_plan",
    "save_table",
]
