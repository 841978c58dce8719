"""The options that several commands share."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer.models import OptionInfo

FLEET, PRICES, LIMITS, TARIFF = "Fleet and time", "Prices", "Limits", "Tariff"
SOLVING, OUTPUT, READING = "Solving", "Output", "When a file is not understood"
LEARNING = "Learning from a log"

Text = str | None
Texts = list[str] | None
Number = float | None
File = Path | None


def option(panel: str | None, flag: str, metavar: str | None, text: str) -> OptionInfo:
    """An option, listed under ``panel`` in the help. ``metavar`` is None for a switch."""
    return typer.Option(
        flag, metavar=metavar or " ", help=text, rich_help_panel=panel, show_default=False
    )


class ObjectiveChoice(StrEnum):
    cost = "cost"
    peak = "peak"
    flat = "flat"


class SettleChoice(StrEnum):
    fleet = "fleet"
    group = "group"


FleetFiles = Annotated[
    list[Path],
    typer.Argument(metavar="FLEET", help="Tables with a row for each device or stay."),
]
Zone = Annotated[
    Text, option(FLEET, "--tz", "ZONE", "Zone of times written without one, and of the output.")
]
Objective = Annotated[
    ObjectiveChoice,
    option(SOLVING, "--objective", "cost|peak|flat", "What to minimise. Default: cost."),
]
Strict = Annotated[bool, option(SOLVING, "--strict", None, "A shortfall is a failure (exit 3).")]
Tolerance = Annotated[
    float, option(SOLVING, "--tolerance", "GAP", "Relative gap at which to stop. Default: 1e-6.")
]
TimeLimit = Annotated[
    Number, option(SOLVING, "--time-limit", "SECONDS", "Stop then, with the best plan so far.")
]
Method = Annotated[
    str,
    option(
        SOLVING,
        "--method",
        "NAME",
        "auto (default), sweep, exchange, interior-point, dantzig-wolfe, sample-and-fix, "
        "frank-wolfe or direct.",
    ),
]
Verbose = Annotated[
    bool, option(SOLVING, "--verbose", None, "Say which method runs, why, and for how long.")
]
Scheduler = Annotated[
    Text, option(SOLVING, "--scheduler", "ADDRESS", "Work on the Dask cluster at this address.")
]
Out = Annotated[
    File, option(OUTPUT, "--out", "DIR", "Folder for the results. Without it nothing is written.")
]
TariffFile = Annotated[
    File, option(TARIFF, "--tariff", "FILE", "Fees, peaks and VAT: TOML, or a URDB record.")
]
Commitment = Annotated[
    File, option(TARIFF, "--commitment", "FILE", "Bought ahead: time, power_kw, price_per_kwh.")
]
ExportPrices = Annotated[
    Text, option(TARIFF, "--export-prices", "FILE|NUMBER", "Paid for export; a number is per kWh.")
]
History = Annotated[
    list[Path] | None, option(LEARNING, "--history", "FILE", "An earlier log. Repeatable.")
]
Holidays = Annotated[
    Texts, option(LEARNING, "--holidays", "CODE|DATE", "Such as NO, or none. Default: the zone's.")
]
MaxPower = Annotated[Number, option(FLEET, "--max-power", "KW", "For rows with none.")]
Voltage = Annotated[
    float, option(LIMITS, "--voltage", "V", "Of a phase, or a delta's lines. Default: 230.")
]
Wiring = Annotated[str, option(LIMITS, "--wiring", "wye|delta", "Default: wye.")]
Json = Annotated[bool, option(OUTPUT, "--json", None, "Print the summary alone, as JSON.")]


@dataclass(frozen=True)
class FleetOptions:
    """Which stays are planned, on which grid, under which limits."""

    tz: Zone = None
    start: Annotated[Text, option(FLEET, "--from", "TIME", "Keep stays that begin from then.")] = (
        None
    )
    end: Annotated[Text, option(FLEET, "--to", "TIME", "Keep stays that begin before then.")] = None
    now: Annotated[
        Text, option(FLEET, "--now", "TIME", "Plan from then; the table gives the present state.")
    ] = None
    step: Annotated[
        Text, option(FLEET, "--step", "LENGTH", "Default: 15min, or the prices' step if shorter.")
    ] = None
    max_power: MaxPower = None
    profiles: Annotated[
        list[Path] | None,
        option(FLEET, "--profiles", "FILE", "Series that the profile column names. Repeatable."),
    ] = None
    limit: Annotated[Number, option(LIMITS, "--limit", "KW", "On the fleet's import.")] = None
    export_limit: Annotated[
        Number, option(LIMITS, "--export-limit", "KW", "On the fleet's export.")
    ] = None
    group_limit: Annotated[
        Number, option(LIMITS, "--group-limit", "KW", "On the import of every group.")
    ] = None
    limits: Annotated[
        File,
        option(
            LIMITS, "--limits", "FILE", "A tree: group, parent, import_kw, export_kw, start, end."
        ),
    ] = None
    limit_amps: Annotated[
        Number, option(LIMITS, "--limit-amps", "A", "On each phase of the fleet, at every instant.")
    ] = None
    voltage: Voltage = 230.0
    wiring: Wiring = "wye"
    hard_limits: Annotated[
        bool, option(LIMITS, "--hard-limits", None, "Limits in kW hold at every instant too.")
    ] = False
    start_cost: Annotated[
        float, option(TARIFF, "--start-cost", "MONEY", "For each start, in rows with none.")
    ] = 0.0


@dataclass(frozen=True)
class TariffOptions:
    """What is billed besides the prices of imported energy."""

    tariff_file: TariffFile = None
    commitment: Commitment = None
    export_prices: ExportPrices = None
    export_price_column: Annotated[
        Text, option(TARIFF, "--export-price-column", "NAME", "As --price-column.")
    ] = None
    export_price_where: Annotated[
        Texts, option(TARIFF, "--export-price-where", "COLUMN=VALUE", "As --price-where.")
    ] = None
    export_price_unit: Annotated[
        Text, option(TARIFF, "--export-price-unit", "UNIT", "As --price-unit.")
    ] = None
    settle: Annotated[
        SettleChoice,
        option(TARIFF, "--settle", "fleet|group", "One meter and bill, or one for each group."),
    ] = SettleChoice.fleet
    demand_charge: Annotated[
        float, option(TARIFF, "--demand-charge", "PER_KW", "Charge on the peak.")
    ] = 0.0
    prior_peak: Annotated[
        float, option(TARIFF, "--prior-peak", "KW", "A peak that is already paid for.")
    ] = 0.0


@dataclass(frozen=True)
class OutputOptions:
    """What is written and printed."""

    out: Out = None
    json: Json = False
    parquet: Annotated[bool, option(OUTPUT, "--parquet", None, "Schedules as Parquet.")] = False
    no_report: Annotated[bool, option(OUTPUT, "--no-report", None, "No report.html.")] = False


Prices = Annotated[
    Text,
    option(PRICES, "--prices", "FILE|NUMBER", "Or any series to minimise. A number is per kWh."),
]
