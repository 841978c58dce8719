"""Tariffs in TOML or JSON, and tables of what was bought ahead."""

from __future__ import annotations

import json
import os
import tomllib
from collections import Counter
from typing import TYPE_CHECKING, Any

import pandas as pd

from flexsum.io.read._context import ReadContext, Source, Upload, Zone
from flexsum.io.read.formats import read_context, text_in
from flexsum.io.read.series import read_prices, read_profiles

if TYPE_CHECKING:  # planning loads numba, which the other readers do not need
    from flexsum.planning.tariffs import TariffSheet

_MOST_CHARACTERS = 20_000_000


def read_tariff(path: str | os.PathLike[str] | Upload) -> TariffSheet:
    """Read and check a tariff: fees, demand charges, fixed charges and VAT.

    Args:
        path: A TOML file; the same as JSON; or a record of the US Utility Rate Database.

    Returns:
        What ``tariff=`` and `bill` take. Its ``warnings`` name whatever the file states and flexsum
        does not model, and ``to_dict()`` gives it as a dict that can be changed and passed instead.

    Raises:
        InputError: The file cannot be read, or has a wrong value or an unknown key. The message
            names the entry and the key.
    """
    from flexsum.planning.tariffs import as_sheet

    context = read_context(path, "limits", {})
    return as_sheet(_content(text_in(path, context).strip(), context), context.name)


def _content(text: str, context: ReadContext) -> dict[str, Any]:
    if not text or len(text) > _MOST_CHARACTERS:
        raise context.error(f"it is {'too large for a tariff' if text else 'empty'}.")

    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise context.error(f"the key {twice!r} is there twice in one table. Keep one.")
        return found

    is_json = text[0] == "{" or (text[0] == "[" and text[1:].lstrip()[:1] == "{")
    try:
        content = json.loads(text, object_pairs_hook=table) if is_json else tomllib.loads(text)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        kind = "JSON" if is_json else "TOML"
        raise context.error(f"it is not valid {kind}: {error}. Correct it there.") from None
    return {"items": content} if isinstance(content, list) else content


def read_commitment(path: Source, tz: Zone = None, **options: Any) -> pd.DataFrame:
    """A file's ``power_kw`` and ``price_per_kwh``, with the `options` that all readers share."""
    power = read_profiles(path, tz, **options)
    named = {str(name).casefold()[:5]: name for name in reversed(power.columns)}
    if (column := named.get("power")) is None:
        raise read_context(path, "profile", {}).error(
            "it has no column power_kw. A commitment has time, power_kw and price_per_kwh."
        )
    price = read_prices(path, named.get("price", "price_per_kwh"), tz=tz, **options)
    table = pd.DataFrame({"power_kw": power[column], "price_per_kwh": price})
    table.attrs = power.attrs | {"currency": price.attrs["currency"]}
    return table
