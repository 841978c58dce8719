"""A plan as a folder of files, and back."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from flexsum.common.errors import InputError
from flexsum.common.tables import TEXT
from flexsum.io.store._folder import (
    PLAN_MANIFEST,
    check_folder,
    check_format,
    reading,
    staged,
    write_json,
)
from flexsum.io.store._schedules import COLUMNS, write_schedules
from flexsum.io.store._swap import identity, read_whole
from flexsum.io.store._tables import column_kinds, read_csv, round_noise, write_csv

if TYPE_CHECKING:  # planning loads numba, which reading a file does not need
    from flexsum.planning import Offer, Plan, Replay

_PARQUET = re.compile(r"schedules\.parquet(/part-\d+\.parquet)?")
_LIMIT_COLUMNS = ["group", "parent", "import_kw", "export_kw", "start", "end"]
_AMP_COLUMNS = ["import_a", "export_a", "imbalance_a"]


def save_plan(
    plan: Plan | Replay | Offer,
    folder: str | os.PathLike[str],
    *,
    parquet: bool = False,
    report: bool = True,
) -> None:
    """Write a plan, a replay or an offer to a folder, which is made if need be.

    Either every file is written or none is. The files of an earlier run are replaced; any other
    file is left alone. Runs that write to one folder take turns.

    Args:
        plan: What `schedule`, `split`, `replay` or `offer` returned.
        folder: Where to write.
        parquet: Write ``schedules.parquet`` in place of ``schedules.csv``. For a plan on a
            cluster it is a folder of parts.
        report: Write ``report.html``.

    Raises:
        InputError: The folder cannot be written to, or holds a file that flexsum did not write
            under a name that is needed.
    """
    from flexsum.planning import Offer, Plan, Replay

    if isinstance(plan, Offer):
        _save_offer(plan, Path(folder), parquet, report)
    elif isinstance(plan, Replay):
        _save(plan.plan, Path(folder), parquet, report, comparison=plan.comparison)
    elif isinstance(plan, Plan):
        _save(plan, Path(folder), parquet, report)
    else:
        raise InputError(f"save_plan takes a Plan, a Replay or an Offer, not {type(plan)}.")


def check_plan_folder(folder: Path) -> None:
    """Refuse now, before any solving, a folder that `save_plan` is sure to refuse."""
    names = [PLAN_MANIFEST, "summary.json", "profile.csv", "devices.csv", "problems.csv"]
    check_folder(folder, PLAN_MANIFEST, names)


def load_plan(folder: str | os.PathLike[str]) -> Plan:
    """Open a plan that `save_plan` wrote. The schedules are read when they are first used.

    Args:
        folder: The folder of a plan or a replay, a subfolder of an offer such as ``down``, or the
            ``plan.json`` in one of these.

    Raises:
        InputError: A file is missing, damaged, or in a newer format. On first use of the
            schedules: another run has replaced them since.

    >>> import tempfile, flexsum as fx
    >>> cars = pd.DataFrame({"max_kw": [3, 1], "energy_kwh": [3, 3]})
    >>> prices = pd.Series([0.2, 0.9, 0.1], pd.date_range("2026-01-05", periods=3, freq="h"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_plan(fx.schedule(cars, prices, step="1h"), folder, report=False)
    ...     load_plan(folder).schedules["power_kw"].tolist()
    [0.0, 0.0, 3.0, 1.0, 1.0, 1.0]
    """
    folder = Path(folder).absolute()
    if folder.name == PLAN_MANIFEST and not folder.is_dir():
        folder = folder.parent
    return read_whole(folder / PLAN_MANIFEST, lambda: _load(folder))


def _load(folder: Path) -> Plan:
    from flexsum.planning import Plan

    if not (folder / PLAN_MANIFEST).is_file():
        raise InputError(
            f"{folder} holds no plan.json. Give the --out folder of flexsum schedule, split or "
            "replay, or one of the subfolders of an offer."
        )
    with reading(folder / PLAN_MANIFEST):
        stored = _read_json(folder / PLAN_MANIFEST)
        settings, kinds = dict(stored["settings"]), dict(stored["columns"])
        amps = [name for name in _AMP_COLUMNS if any(name in line for line in stored["limits"])]
        limits = pd.DataFrame(stored["limits"], columns=_LIMIT_COLUMNS + amps)
        limits = limits.astype(dict.fromkeys(["import_kw", "export_kw", *amps], float))
        parquet = [name for name in stored["files"] if _PARQUET.fullmatch(name)]
        files = {folder / name: identity(folder / name) for name in parquet or ["schedules.csv"]}
        lines = int(stored["schedule_lines"])
    with reading(folder / "summary.json"):
        summary = _read_json(folder / "summary.json")

    def table(name: str) -> pd.DataFrame:
        with reading(folder / f"{name}.csv"):
            return read_csv(folder / f"{name}.csv", kinds[name])

    with reading(folder):
        return Plan.from_tables(
            summary=summary,
            settings=settings,
            profile=table("profile"),
            devices=table("devices").astype({"line": "Int64"}),
            problems=table("problems").astype({"line": "Int64"}),
            limits=limits,
            schedules=lambda: _read_schedules(files, lines),
            envelope=table("flexibility") if "flexibility" in kinds else None,
            bill=table("bill") if "bill" in kinds else None,
            peaks=table("peaks") if "peaks" in kinds else None,
        )


def _save(plan: Plan, folder: Path, parquet: bool, report: bool, **extra: pd.DataFrame) -> None:
    manifest: dict[str, Any] = {"settings": plan.settings, "limits": _records(plan.limits)}
    with staged(folder, PLAN_MANIFEST, manifest) as scratch:
        write_json(scratch / "summary.json", plan.summary)
        manifest["schedule_lines"] = write_schedules(plan, scratch, parquet)
        manifest["columns"] = {}
        for name, table in (_tables(plan) | extra).items():
            write_csv(scratch / f"{name}.csv", table.columns, [table])
            manifest["columns"][name] = column_kinds(table)
        if report:
            from flexsum.report import page

            (scratch / "report.html").write_bytes(page(plan))


def _tables(plan: Plan) -> dict[str, pd.DataFrame]:
    tables = {
        "profile": round_noise(plan.profile),
        "devices": round_noise(plan.devices, "delivered_kwh", "shortfall_kwh"),
        "problems": round_noise(plan.problems),
    }
    if (envelope := plan.envelope) is not None:
        tables["flexibility"] = round_noise(envelope)
    if (bill := plan.bill) is not None:
        tables["bill"] = round_noise(bill)
    if (peaks := plan.peaks) is not None:
        tables["peaks"] = round_noise(peaks)
    if len(groups := plan.groups):
        tables["groups"] = round_noise(groups)
    return tables


def _save_offer(offer: Offer, folder: Path, parquet: bool, report: bool) -> None:
    """Each size on offer is a plan in a subfolder: down-1, down-2, ..., and last ``down``."""
    ladder = offer.ladder
    largest = ~ladder["direction"].duplicated(keep="last")
    rung = (ladder.groupby("direction").cumcount() + 1).astype(TEXT)
    names = ladder["direction"].astype(TEXT)
    ladder = ladder.assign(folder=names.where(largest, names + "-" + rung))
    with staged(folder, "offer.json", offer.summary) as scratch:
        tables = {"ladder": ladder} if offer.backtest is None else {"backtest": offer.backtest}
        for name, table in (tables | {"offer_profile": offer.profile}).items():
            write_csv(scratch / f"{name}.csv", table.columns, [round_noise(table)])
        if report and offer.backtest is not None:
            from flexsum.report import backtest_page

            (scratch / "report.html").write_bytes(backtest_page(offer))
        for plan, name, last in zip(offer.plans, ladder["folder"], largest, strict=True):
            _save(plan, scratch / name, parquet, report and last)


def _records(table: pd.DataFrame) -> list[dict[str, object]]:
    """A table's rows as JSON values."""

    def plain(value: object) -> object:
        if pd.isna(value):
            return None
        return value.isoformat() if isinstance(value, pd.Timestamp) else value

    return [{key: plain(value) for key, value in row.items()} for row in table.to_dict("records")]


def _read_json(path: Path) -> dict[str, Any]:
    content = json.loads(path.read_text(encoding="utf-8-sig"))
    check_format(content.get("format"), path)
    return content


def _read_schedules(files: Mapping[Path, object], lines: int) -> pd.DataFrame:
    """Join the files of schedules, and check that they hold the ``lines`` that were written.

    ``files`` gives the `identity` that each had when the rest of the plan was read.
    """
    parts = []
    for path, opened in files.items():
        try:
            with reading(path):
                if path.suffix == ".parquet":
                    parts.append(pd.read_parquet(path, columns=list(COLUMNS)))
                else:
                    parts.append(read_csv(path, COLUMNS))
        finally:
            if identity(path) != opened:
                raise InputError(
                    f"{path} has been replaced, changed or removed since this plan was opened, so "
                    "the plan's own schedules are gone. Open the folder again with load_plan. To "
                    "keep a plan across runs, use its schedules once before the next run."
                )
    table = pd.concat(parts, ignore_index=True)
    with reading(path if len(files) == 1 else path.parent):
        if len(table) != lines:
            raise ValueError(f"it has {len(table):,} lines of data where {lines:,} were written")
        if table.isna().to_numpy().any():
            raise ValueError("it has empty cells")
        return table
