"""A record of the US Utility Rate Database (URDB), in the shape of a tariff file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from flexsum.common.arrays import Ints, Mask, runs
from flexsum.common.errors import InputError
from flexsum.common.words import listing
from flexsum.planning.tariffs._values import is_list, is_number, shown

Table = dict[str, Any]
Tiers = list[tuple[float | None, float]]  # the upper end of each, and its rate

_MARKS = {
    *("items", "energyratestructure", "demandratestructure", "flatdemandstructure"),
    *("fixedchargefirstmeter", "fixedmonthlycharge", "eiaid"),
}
# These describe the rate, or who may take it, and have no part in a bill.
_DESCRIPTIVE = {
    *("label", "uri", "revisions", "approved", "is_default", "utility", "eiaid", "country"),
    *("startdate", "enddate", "latest_update", "supersedes", "supercedes", "sector"),
    *("servicetype", "description", "source", "sourceparent", "phasewiring", "energytoulabels"),
    *("basicinformationcomments", "demandcomments", "energycomments", "demandtoulabels"),
    *("voltageminimum", "voltagemaximum", "voltagecategory", "demandunits", "coincidentrateunit"),
    *(
        f"peak{what}{end}"
        for what in ("kwcapacity", "kwhusage")
        for end in ("min", "max", "history")
    ),
}
_MEANINGS = {
    "demandratchetpercentage": "a demand ratchet",
    "lookbackpercent": "a demand ratchet",
    "coincidentratestructure": "a charge on coincident demand",
    "demandreactivepowercharge": "a charge on reactive power",
    "fixedchargeeaaddl": "a charge for further meters",
    "dgrules": "export earns only the sell rates, and --export-prices",
}
_PER = {"$/month": "per_month", "$/day": "per_day", "$/year": "per_year"}


def is_urdb(content: Mapping[Any, object]) -> bool:
    return not _MARKS.isdisjoint(content)


def from_urdb(content: Mapping[str, Any], source: str, warnings: list[str]) -> Table:
    """What it does not model is named in `warnings`."""
    records = content.get("items", [content])
    if not is_list(records) or len(records) != 1 or not isinstance(records[0], Mapping):
        found = f"{len(records)} entries" if is_list(records) else shown(records)
        raise InputError(
            f"{source}: items must hold one rate, and holds {found}. Download one, by its label."
        )
    record = _Record(records[0], source, warnings)
    tariff: Table = {"name": str(record.take("name", "")), "currency": "USD"}
    tariff["energy"], tariff["export"] = record.energy()
    tariff["demand"] = list(record.demand())
    tariff["fixed"] = record.amounts(
        "fixedchargefirstmeter", "fixedchargeunits", "fixedmonthlycharge"
    )
    tariff["minimum"] = record.amounts("mincharge", "minchargeunits", "minmonthlycharge")
    if yearly := record.number(record.take("annualmincharge", 0), "annualmincharge"):
        tariff["minimum"].append({"per_year": yearly})
    unread = [
        f"{key} ({_MEANINGS[key]})" if key in _MEANINGS else str(key)
        for key, value in record.unread.items()
        if key not in _DESCRIPTIVE and _says_something(value)
    ]
    if unread:
        warnings.append(
            f"{source}: not modelled, and left out: {listing(unread, len(unread), 30)}."
        )
    return {key: value for key, value in tariff.items() if value}


def _says_something(value: Any) -> bool:
    return any(map(_says_something, value)) if is_list(value) else bool(value)


def _windows(when: Mask) -> list[Table]:
    """From (2, 12, 24): weekdays and weekends, by month and hour."""
    months: dict[tuple[int, bytes], list[int]] = {}
    for days, month in np.argwhere(when.any(axis=2)).tolist():
        months.setdefault((days, when[days, month].tobytes()), []).append(month + 1)
    return [
        {
            "hours": [
                f"{a:02}:00-{b:02}:00" for a, b in runs(np.flatnonzero(when[days, own[0] - 1]))
            ],
            "days": ("weekdays", "weekends")[days],
            "months": own,
        }
        for (days, _), own in months.items()
    ]


class _Record:
    """A record, and those of its keys that have not been read yet."""

    def __init__(self, record: Mapping[str, Any], source: str, warnings: list[str]) -> None:
        self.unread = {key: value for key, value in record.items() if value is not None}
        self.source, self.warnings = source, warnings

    def take(self, key: str, default: Any = None) -> Any:
        return self.unread.pop(key, default)

    def error(self, key: str, value: object, wanted: str) -> InputError:
        return InputError(f"{self.source}: {key} is {shown(value)}. It must be {wanted}.")

    def warn(self, text: str) -> None:
        if (warning := f"{self.source}: {text}") not in self.warnings:
            self.warnings.append(warning)

    def number(self, value: Any, key: str) -> float:
        if value is not None and not is_number(value):
            raise self.error(key, value, "a finite number")
        return float(value or 0)

    def structure(self, key: str) -> list[list[Mapping[str, Any]]]:
        """For each period, its tiers."""
        periods = self.take(key, [])
        if not is_list(periods) or not all(
            is_list(own) and len(own) and all(isinstance(tier, Mapping) for tier in own)
            for own in periods
        ):
            raise self.error(key, periods, "a list of periods, each a list of tiers")
        known = {"rate", "adj", "max", "unit", *["sell"] * (key == "energyratestructure")}
        for name in sorted({str(k) for own in periods for tier in own for k in tier} - known):
            self.warn(f"the key {name} in {key} is not modelled, and is left out.")
        return periods

    def tiers(self, key: str, period: int, tiers: list[Mapping[str, Any]]) -> Tiers:
        found: Tiers = []
        for number, tier in enumerate(tiers, 1):
            where = f"{key}, period {period}, tier {number}:"
            rate, more, end = (
                self.number(tier.get(k), f"{where} {k}") for k in ("rate", "adj", "max")
            )
            last = number == len(tiers)
            if not last and end <= ((found[-1][0] or 0) if found else 0):
                raise self.error(f"{where} max", tier.get("max"), "above that of the tier before")
            found.append((None if last else end, rate + more))
        return found

    def periods(self, key: str, shape: tuple[int, ...], count: int) -> Ints:
        table = self.take(key)
        if not count:
            return np.full(shape, -1)
        cells = np.array(table, object) if is_list(table) else np.empty(0)
        if cells.shape != shape or not all(is_number(c) and c in range(count) for c in cells.flat):
            size = " by ".join(map(str, shape))
            raise self.error(key, table, f"a table of {size} periods, from 0 to {count - 1}")
        return cells.astype(np.int64)

    def schedule(self, what: str, count: int) -> Ints:
        """(2, 12, 24) the period of each hour, on weekdays and at weekends."""
        keys = (f"{what}{days}schedule" for days in ("weekday", "weekend"))
        return np.array([self.periods(key, (12, 24), count) for key in keys])

    def energy(self) -> tuple[list[Table], list[Table]]:
        """The entries for import and for export."""
        key = "energyratestructure"
        structure = self.structure(key)
        schedule, energy, export = self.schedule("energy", len(structure)), [], []
        extras: dict[int, Table] = {}
        for period in np.unique(schedule[schedule >= 0]).tolist():
            own, windows = structure[period], _windows(schedule == period)
            tiers, unit = self.tiers(key, period, own), own[0].get("unit") or "kWh"
            if len(tiers) > 1 and unit not in ("kWh", "kWh daily"):
                self.warn(f"tiers in {unit} are not modelled, so all energy pays the first's rate.")
                tiers = tiers[:1]
            least = min(rate for _, rate in tiers)
            energy.append({"per_kwh": least, "windows": windows})
            if any(rate > least for _, rate in tiers):
                more = [[end, round(rate - least, 12)] for end, rate in tiers]
                extras[period] = {"tiers": more, "tiers_per_day": unit == "kWh daily"}
            sells = [self.number(tier.get("sell"), f"{key}, period {period}: sell") for tier in own]
            if len(set(sells)) > 1:
                self.warn("tiers of sell rates are not modelled, so all export earns the first's.")
            if sells[0]:
                export.append({"per_kwh": sells[0], "windows": windows})
        energy += self._monthly_tiers(schedule, extras)
        fuel = self.take(key := "fueladjustmentsmonthly", [0] * 12)
        if not is_list(fuel) or len(fuel) != 12:
            raise self.error(key, fuel, "a list of 12 prices per kWh")
        by_month = enumerate((self.number(rate, key) for rate in fuel), 1)
        return energy + [{"per_kwh": rate, "months": [m]} for m, rate in by_month if rate], export

    def _monthly_tiers(self, schedule: Ints, extras: dict[int, Table]) -> Iterator[Table]:
        """What tiers add to each period's least rate. They count all the energy of a month."""
        found: dict[str, tuple[Table, Mask]] = {}
        for month in range(12):
            periods = np.unique(schedule[:, month]).tolist()
            for period in set(periods) & set(extras):
                own = found.setdefault(
                    repr(extras[period]), (extras[period], np.zeros(schedule.shape, bool))
                )
                own[1][:, month] |= schedule[:, month] == period
            if len({repr(extras.get(period)) for period in periods}) > 1:
                self.warn(
                    "the tiers of energyratestructure differ between the periods of one month. "
                    "That is not modelled: each set of tiers counts only its own periods' energy."
                )
        return (extra | {"windows": _windows(when)} for extra, when in found.values())

    def demand(self) -> Iterator[Table]:
        minutes = self.number(self.take("demandwindow"), "demandwindow")
        interval = {"interval": f"{minutes:g}min"} if minutes else {}
        flat, timed = self.structure("flatdemandstructure"), self.structure("demandratestructure")
        by_month = self.periods("flatdemandmonths", (12,), len(flat))[:, None]
        for key, unit, structure, schedule in (
            ("flatdemandstructure", "flatdemandunit", flat, np.broadcast_to(by_month, (2, 12, 24))),
            ("demandratestructure", "demandrateunit", timed, self.schedule("demand", len(timed))),
        ):
            stated = self.take(unit, "kW")
            for period in np.unique(schedule[schedule >= 0]).tolist():
                tiers = self.tiers(key, period, structure[period])
                if min(rate for _, rate in tiers) < 0:
                    self.warn(f"the negative rate of {key}, period {period}, is left out.")
                elif any(rate for _, rate in tiers):
                    if stated != "kW":
                        self.warn(f"{unit} is {shown(stated)}, and is billed as kW a month.")
                    price = {"tiers": tiers} if len(tiers) > 1 else {"per_kw": tiers[0][1]}
                    when = {"name": f"{key} {period}", "windows": _windows(schedule == period)}
                    yield price | when | interval

    def amounts(self, key: str, unit_key: str, monthly_key: str) -> list[Table]:
        """A fixed or a minimum charge. Older records have only a monthly one."""
        amount, unit = self.number(self.take(key), key), self.take(unit_key, "$/month")
        monthly = self.number(self.take(monthly_key), monthly_key)
        if amount and (not isinstance(unit, str) or unit not in _PER):
            raise self.error(unit_key, unit, f"one of {', '.join(_PER)}")
        return [{_PER[unit]: amount}] if amount else [{"per_month": monthly}] * bool(monthly)
