"""The cost terms that the solvers minimise, from a `Billing`. Fixed charges are left out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from flexsum.common.arrays import Floats, Ints
from flexsum.common.errors import InputError
from flexsum.common.words import option
from flexsum.planning.tariffs._billing import Billing
from flexsum.planning.tariffs._sheet import Entry
from flexsum.sets import ROOT
from flexsum.solvers.tariffs import Charge, DemandCharge, EnergyCharge, Rates, Tariff, VolumeCharge

MOST_READINGS = 20_000_000  # meters times steps, under charges on each meter


def cost_terms(billing: Billing, most_export: float) -> Tariff:
    """`most_export` is a bound on the kWh that the fleet can export in a step."""
    sheet, grid, tax = billing.sheet, billing.calendar.grid, 1 + billing.sheet.vat
    tiered = [entry for entry in sheet.energy if not entry.price.is_flat]
    if (tiered or sheet.demand) and len(billing.meters.nodes) * grid.size > MOST_READINGS:
        raise InputError(
            f"{sheet.source} would bill {len(billing.meters.nodes):,} meters over {grid.size:,} "
            f"steps, and the most is {MOST_READINGS:,} readings. Give the devices groups, plan a "
            f"shorter range, or set {option('settle')} to fleet."
        )
    price = tax * billing.price
    charges: list[Charge] = []
    for entry in tiered:
        # What every tier pays is a price like any other, unless a commitment covers some import.
        common = min(entry.price.values) if billing.commitment is None else 0.0
        price = price + tax * common * billing.calendar.begins_in(entry)
        charges += _tiers(billing, entry, common)
    charges += [charge for entry in sheet.demand for charge in _peaks(billing, entry)]
    if billing.demand_charge:
        hours = grid.hours * grid.shares
        charges.append(DemandCharge.above(billing.prior_peak, tax * billing.demand_charge, hours))
    export = billing.export_price
    if billing.commitment is not None:
        price, beyond = _beyond_commitment(billing, price, most_export)
        return Tariff(EnergyCharge(price), (*charges, *beyond))
    # Where nothing can export, one price keeps the tariff linear.
    netted = most_export > 0 and (export != price).any()
    return Tariff(EnergyCharge(price, export if netted else None), tuple(charges))


def _rates(billing: Billing, entry: Entry, periods: Ints, common: float = 0.0) -> Rates:
    """With VAT, and less a rate that is `common` to all tiers."""
    starts = np.pad(billing.tier_ends(entry)[periods, :-1], ((0, 0), (1, 0)))
    values = (1 + billing.sheet.vat) * (np.array(entry.price.values) - common)
    if entry.price.stepped:
        return Rates.of_steps(starts[0], values, len(periods))
    return Rates.of_tiers(starts, values, len(periods))


def _tiers(billing: Billing, entry: Entry, common: float) -> Iterator[Charge]:
    charged, of_step = (
        billing.calendar.begins_in(entry),
        billing.calendar.periods(entry.period).of_step,
    )
    if len(periods := np.unique(of_step[charged])) and max(entry.price.values) > common:
        used = billing.before(entry, "prior_kwh").sum(axis=1, keepdims=True) * (periods == 0)
        period = np.where(charged, np.searchsorted(periods, of_step), -1)
        rates = _rates(billing, entry, periods, common)
        yield VolumeCharge(billing.meters.nodes, rates, used, period, np.zeros(len(period)))


def _peaks(billing: Billing, entry: Entry) -> Iterator[Charge]:
    """Each peak before the horizon is an interval of one hour, on a day of its own or today."""
    calendar, nodes = billing.calendar, billing.meters.nodes
    interval, first, hours = calendar.intervals(entry)
    if not len(first) or not any(entry.price.values):
        return
    day, period = (calendar.periods(kind).of_step[first] for kind in ("day", entry.period))
    used = np.zeros((len(nodes), len(first)))
    used[:, 0] = billing.before(entry, "used_kwh").sum(axis=1) * (first[0] == 0)
    if period[0] == 0:
        earlier, today = (billing.before(entry, key) for key in ("prior_kw", "prior_today_kw"))
        days = np.r_[-earlier.shape[1] : 0, np.zeros(today.shape[1], np.int64)]
        used, hours = np.hstack((earlier, today, used)), np.append(np.ones(len(days)), hours)
        day, period = np.append(days, day), np.append(0 * days, period)
        interval = np.where(interval >= 0, interval + len(days), -1)
    periods, period = np.unique(period, return_inverse=True)
    top_days = np.minimum(np.bincount(period[np.unique(day, return_index=True)[1]]), entry.top_days)
    rates = _rates(billing, entry, periods)
    yield DemandCharge(nodes, rates, used, interval, hours, day, period, top_days, entry.floor_kw)


def _beyond_commitment(
    billing: Billing, price: Floats, most_export: float
) -> tuple[Floats, list[Charge]]:
    """The lower of the two prices for all energy, and charges for the difference.

    Where more costs less than less earns, that is a tier that gets cheaper at the commitment.
    """
    assert billing.commitment is not None
    bought, premium = billing.commitment.energy, price - billing.export_price
    least = np.minimum(-most_export, bought)
    charges: list[Charge] = []
    for charged, level, starts, rates in (
        (premium > 0, bought, [0 * bought], [premium]),
        (
            (premium < 0) & (least < bought),
            least,
            [0 * bought, bought - least],
            [-premium, 0 * premium],
        ),
    ):
        if count := int(charged.sum()):
            tiers = Rates.of_tiers(np.array(starts).T[charged], np.array(rates).T[charged], count)
            period = np.where(charged, np.cumsum(charged) - 1, -1)
            charges.append(
                VolumeCharge(np.array([ROOT]), tiers, np.zeros((1, count)), period, level)
            )
    return np.minimum(price, billing.export_price), charges
