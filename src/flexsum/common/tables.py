"""What makes tables behave alike on pandas 2.3 and 3, without setting any pandas option."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
import pandas as pd

# The dtype of text, with NaN for an empty cell. Use it wherever pandas 3 would take "str": on 2.3
# that name means Python objects, and turns an empty cell into the text "nan".
TEXT = pd.StringDtype("pyarrow", na_value=np.nan)

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_Table = TypeVar("_Table", pd.DataFrame, pd.Series)


def independent(table: _Table) -> _Table:
    """A copy that shares no later change with the original. On pandas 3 it costs nothing."""
    return table.copy(deep=not _COPY_ON_WRITE)
