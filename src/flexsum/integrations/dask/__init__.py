"""Fleets whose devices live on the workers of a Dask cluster. Needs ``flexsum[dask]``."""

from importlib.util import find_spec

if find_spec("distributed") is None:
    raise ModuleNotFoundError(
        "Working on a cluster needs Dask. Install it with: pip install 'flexsum[dask]'",
        name="distributed",
    )

from flexsum.integrations.dask._client import connected as connected  # for the command line
from flexsum.integrations.dask._distribute import distribute, shard_schedules
from flexsum.integrations.dask._schedule import schedule

__all__ = ["distribute", "schedule", "shard_schedules"]
