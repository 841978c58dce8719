"""The commands. Each reads files, calls one public function, and writes and prints its result."""

import json
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import flexsum as fx
from flexsum.cli import _summaries as summaries
from flexsum.cli._inputs import InputFiles
from flexsum.cli._options import (
    LEARNING,
    LIMITS,
    OUTPUT,
    Commitment,
    ExportPrices,
    File,
    FleetFiles,
    FleetOptions,
    History,
    Holidays,
    Json,
    MaxPower,
    Method,
    Number,
    Objective,
    ObjectiveChoice,
    Out,
    OutputOptions,
    Prices,
    Scheduler,
    Strict,
    TariffFile,
    TariffOptions,
    Text,
    TimeLimit,
    Tolerance,
    Verbose,
    Voltage,
    Wiring,
    Zone,
    option,
)
from flexsum.cli._read_options import ReadOptions
from flexsum.cli._terminal import ProgressDisplay, show, show_json, tell, warn, working

if TYPE_CHECKING:  # `--help` does not load planning
    from flexsum.planning import Aggregate, Offer, Plan, Replay


def schedule(
    fleet: FleetFiles,
    *,
    prices: Prices = None,
    output: OutputOptions,
    scope: FleetOptions,
    objective: Objective = ObjectiveChoice.cost,
    strict: Strict = False,
    tolerance: Tolerance = 1e-6,
    time_limit: TimeLimit = None,
    method: Method = "auto",
    scheduler: Scheduler = None,
    history: History = None,
    forecast: Annotated[
        bool | None,
        option(
            LEARNING,
            "--forecast/--no-forecast",
            None,
            "Leave room for cars to come. Default: with --history and --now.",
        ),
    ] = None,
    holidays: Holidays = None,
    tariff: TariffOptions,
    verbose: Verbose = False,
    reading: ReadOptions,
) -> None:
    """The best schedule for every device, within the limits."""
    with working(verbose) as progress, ExitStack() as stack:
        _check_folder(output)
        planner = fx.schedule if scheduler is None else stack.enter_context(_on_cluster(scheduler))
        stop: dict[str, Any] = {"tolerance": tolerance, "time_limit": time_limit}
        inputs = InputFiles(fleet, scope, reading, progress, history, open_stays=bool(history))
        given = inputs.keywords(prices, tariff)
        given |= {"history": inputs.history, "forecast": forecast, "holidays": holidays or None}
        plan = planner(**given, objective=objective.value, strict=strict, method=method, **stop)
        _save(plan, output, progress)
    _print_result(plan, summaries.of_plan(plan), output)


def split(
    fleet: FleetFiles,
    *,
    target: Annotated[Path, option(None, "--target", "FILE", "The profile: time, power_kw.")],
    nearest: Annotated[
        File,
        option(None, "--nearest", "FILE", "If it is refused, save the nearest deliverable one."),
    ] = None,
    prices: Prices = None,
    output: OutputOptions,
    scope: FleetOptions,
    strict: Strict = False,
    tariff: TariffOptions,
    verbose: Verbose = False,
    reading: ReadOptions,
) -> None:
    """Schedules that add up to a given profile."""
    with working(verbose) as progress:
        _check_folder(output)
        inputs = InputFiles(fleet, scope, reading, progress)
        given = inputs.keywords(prices, tariff)
        try:
            plan = fx.split(**given, target=inputs.series(target), strict=strict)
        except fx.Infeasible as refusal:
            _add_nearest(refusal, nearest)
            raise
        _save(plan, output, progress)
    _print_result(plan, summaries.of_plan(plan), output)


def offer(
    fleet: FleetFiles,
    *,
    window: Annotated[tuple[str, str], option(None, "--window", "FROM TO", "The service window.")],
    baseline: Annotated[
        str, option(None, "--baseline", "WHICH", "uncontrolled (default), cheapest, or a file.")
    ] = "uncontrolled",
    ladder: Annotated[
        int, option(None, "--ladder", "COUNT", "Sizes to price each way. Default: 4.")
    ] = 4,
    size: Annotated[
        list[float] | None, option(None, "--size", "KW", "Price this size instead. Repeatable.")
    ] = None,
    confidence: Annotated[
        Number,
        option(LEARNING, "--confidence", "SHARE", "Bid from a log: hold with this probability."),
    ] = None,
    holidays: Holidays = None,
    prices: Prices = None,
    output: OutputOptions,
    scope: FleetOptions,
    strict: Strict = False,
    tolerance: Tolerance = 1e-6,
    time_limit: TimeLimit = None,
    tariff: TariffOptions,
    verbose: Verbose = False,
    reading: ReadOptions,
) -> None:
    """The kW that the fleet can hold down or up through a window, and at what cost."""
    with working(verbose) as progress:
        inputs = InputFiles(fleet, scope, reading, progress)
        if confidence is not None:
            inputs.around(window)
        named = baseline in ("uncontrolled", "cheapest")
        if not named and not Path(baseline).exists():
            raise fx.InputError(
                f"--baseline must be uncontrolled, cheapest or a file, and {baseline!r} is none."
            )
        result = fx.offer(
            **inputs.keywords(prices, tariff),
            window=window,
            baseline=baseline if named else inputs.series(Path(baseline)),
            ladder=size or ladder,
            confidence=confidence,
            holidays=holidays or None,
            strict=strict,
            tolerance=tolerance,
            time_limit=time_limit,
        )
        _save(result, output, progress)
    _print_result(result, summaries.of_offer(result), output)


def aggregate(
    fleet: FleetFiles,
    *,
    prices: Prices = None,
    tariff: TariffFile = None,
    out: Out = None,
    as_json: Json = False,
    scope: FleetOptions,
    verbose: Verbose = False,
    reading: ReadOptions,
) -> None:
    """The fleet's power and energy envelopes, and its compact form as a file for a buyer."""
    with working(verbose) as progress:
        inputs = InputFiles(fleet, scope, reading, progress)
        result = fx.aggregate(**inputs.keywords(prices, TariffOptions(tariff)))
        if out:
            fx.save_aggregate(result, out)
    _print_result(result, summaries.of_aggregate(result), OutputOptions(out, as_json))


def replay(
    fleet: FleetFiles,
    *,
    reserve: Annotated[
        Number, option(None, "--reserve", "SHARE", "Of each limit, kept for cars yet to come.")
    ] = None,
    forecast: Annotated[
        bool, option(LEARNING, "--forecast", None, "Leave room for the cars that are expected.")
    ] = False,
    blind: Annotated[
        bool, option(LEARNING, "--blind", None, "Hide departures and needs from the controller.")
    ] = False,
    history: History = None,
    holidays: Holidays = None,
    prices: Prices = None,
    output: OutputOptions,
    scope: FleetOptions,
    objective: Objective = ObjectiveChoice.cost,
    strict: Strict = False,
    tolerance: Tolerance = 1e-6,
    tariff: TariffOptions,
    verbose: Verbose = False,
    reading: ReadOptions,
) -> None:
    """A log as it would have run with no foresight, beside the baseline and the ideal."""
    with working(verbose) as progress:
        _check_folder(output)
        inputs = InputFiles(fleet, scope, reading, progress, history)
        given = inputs.keywords(prices, tariff)
        given |= {"forecast": forecast, "blind": blind}
        given |= {"history": inputs.history, "holidays": holidays or None}
        result = fx.replay(
            **given, reserve=reserve, objective=objective.value, strict=strict, tolerance=tolerance
        )
        _save(result, output, progress)
    _print_result(result, summaries.of_replay(result), output)


def forecast(
    log: Annotated[list[Path], typer.Argument(metavar="LOG", help="Tables of past stays.")],
    *,
    day: Annotated[str, option(None, "--day", "DATE", "The day whose arrivals are wanted.")],
    out: Annotated[
        File, option(OUTPUT, "--out", "FILE", "Save the fleet table as a new CSV file.")
    ] = None,
    as_json: Json = False,
    now: Annotated[
        Text,
        option(LEARNING, "--now", "TIME", "Use what was known then. Default: the day's start."),
    ] = None,
    holidays: Holidays = None,
    tz: Zone = None,
    max_power: MaxPower = None,
    voltage: Voltage = 230.0,
    wiring: Wiring = "wye",
    reading: ReadOptions,
) -> None:
    """The fleet that is expected on a day, as a table that every command takes."""
    from flexsum.io import save_table

    with working() as progress:
        stays = InputFiles(log, FleetOptions(tz), reading, progress).devices
        given: dict[str, Any] = {"max_power": max_power, "voltage": voltage, "wiring": wiring}
        table = fx.forecast(stays, day, tz=tz, now=now, holidays=holidays or None, **given)
        if out:
            save_table(table, out, exact=True)
    warn(table.attrs["warnings"])
    if as_json:
        show_json({"rows": len(table)} | table.attrs)
    else:
        where = f"Written to {out}." if out else "Nothing was written. Add --out FILE to keep it."
        show([*summaries.of_forecast(table), "", where])


def bill(
    profile: Annotated[Path, typer.Argument(metavar="PROFILE", help="A meter's power by time.")],
    *,
    tariff: TariffFile = None,
    prices: Prices = None,
    export_prices: ExportPrices = None,
    commitment: Commitment = None,
    out: Annotated[
        File, option(OUTPUT, "--out", "FILE", "Save the bill as a new CSV file.")
    ] = None,
    as_json: Annotated[bool, option(OUTPUT, "--json", None, "Print it as JSON.")] = False,
    tz: Zone = None,
    reading: ReadOptions,
) -> None:
    """What a meter owes for a profile, line by line."""
    from flexsum.io import save_table

    with working() as progress:
        inputs = InputFiles([], FleetOptions(tz), reading, progress)
        options = TariffOptions(tariff, commitment, export_prices)
        lines = fx.bill(**inputs.of_bill(profile, prices, options))
        if out:
            save_table(lines, out)
    warn(lines.attrs["warnings"])
    if as_json:
        rows = json.loads(lines.to_json(orient="records", double_precision=15))
        show_json({"cost": float(lines["cost"].sum()), "lines": rows} | lines.attrs)
    else:
        show(summaries.of_bill(lines))


def ocpp(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a plan.")],
    *,
    version: Annotated[
        str, option(None, "--version", "1.6|2.0.1|2.1", "Of OCPP. Default: 1.6.")
    ] = "1.6",
    unit: Annotated[str, option(None, "--unit", "W|A", "Amps are per phase. Default: W.")] = "W",
    voltage: Annotated[float, option(None, "--voltage", "V", "Default: the plan's.")] = 230.0,
    phases: Annotated[
        int, option(None, "--phases", "1|2|3", "For rows with none. Default: 3.")
    ] = 3,
    max_periods: Annotated[
        int | None, option(None, "--max-periods", "COUNT", "The most that a charger holds.")
    ] = None,
    after: Annotated[
        float,
        option(None, "--after", "KW", "For a car that stays after its departure. Default: 0."),
    ] = 0.0,
) -> None:
    """A saved plan as SetChargingProfile requests: a JSON line {id, charger, payload} a stay."""
    with working() as progress:
        from flexsum.integrations.ocpp import charging_profiles

        progress("Fitting profiles")
        source = context.get_parameter_source("voltage")
        profiles = charging_profiles(
            fx.load_plan(folder),
            version,
            unit=unit,
            phases=phases,
            max_periods=max_periods,
            after=after,
            **({"voltage": voltage} if source and source.name != "DEFAULT" else {}),
        )
    warn(profiles.warnings)
    tell(summaries.of_profiles(profiles))
    sys.stdout.writelines(json.dumps(request) + "\n" for request in profiles.requests)


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any input file.")],
    *,
    kind: Annotated[
        Text, option(None, "--kind", "KIND", "fleet, prices, profiles or limits, if not found out.")
    ] = None,
    as_json: Annotated[bool, option(OUTPUT, "--json", None, "Print it as JSON.")] = False,
    tz: Zone = None,
    reading: ReadOptions,
) -> None:
    """How a file is understood, and what is wrong in it."""
    given = reading.of_fleet(), reading.of_profiles(), reading.of_prices()
    keywords = {key: value for some in given for key, value in some.items() if value is not None}
    found = fx.inspect(file, tz, kind=kind, **keywords)
    if as_json:
        show_json(found.to_dict())
    else:
        show([str(found)])
    if not found.ok:
        raise fx.InputError(found.error)


def serve(
    *,
    host: Annotated[
        str, option(None, "--host", "ADDRESS", "Default: 127.0.0.1. Any other needs FLEXSUM_TOKEN.")
    ] = "127.0.0.1",
    port: Annotated[
        int, option(None, "--port", "PORT", "Default: 8000. 0 takes a free one.")
    ] = 8000,
    workers: Annotated[
        int | None,
        option(None, "--workers", "N", "Processes that solve. Default: the cores, up to 4."),
    ] = None,
    max_megabytes: Annotated[
        int, option(LIMITS, "--max-megabytes", "MIB", "Of a request. Default: 64.")
    ] = 64,
    max_rows: Annotated[int, option(LIMITS, "--max-rows", "N", "Default: 500000.")] = 500_000,
    max_slots: Annotated[
        int, option(LIMITS, "--max-slots", "N", "Steps of all devices. Default: 4000000.")
    ] = 4_000_000,
    max_seconds: Annotated[
        float, option(LIMITS, "--max-seconds", "SECONDS", "Default: 60.")
    ] = 60.0,
    max_queue: Annotated[
        int, option(LIMITS, "--max-queue", "N", "Requests that may wait. Default: 32.")
    ] = 32,
) -> None:
    """The planning functions over HTTP, and a page for people."""
    from flexsum import service

    limits = service.Limits(max_megabytes, max_rows, max_slots, max_seconds, max_queue)
    for name, value in limits._asdict().items():
        if not 0 <= value < 2**31 or (value == 0 and name != "queue"):
            raise fx.InputError(f"--max-{name} must be a number above 0, not {value}.")
    if not 0 <= port < 65536 or (workers is not None and workers < 1):
        raise fx.InputError("--port must be from 0 to 65535, and --workers 1 or more.")
    service.serve(host, port, workers, limits, tell)


def compile() -> None:
    """Compile every solver now, so that no later run on this machine waits for that."""
    with working() as progress, warnings.catch_warnings(record=True) as warned:
        from flexsum._warm_up import STEPS

        warnings.simplefilter("ignore")
        warnings.filterwarnings("always", module=r"flexsum\.kernels\b")  # the cache's
        for done, (name, step) in enumerate(STEPS.items()):
            progress(f"Compiling for {name}", done / len(STEPS))
            step()
            if warned:
                raise fx.InputError(str(warned[0].message))
    show(["Every solver is compiled for this machine."])


ALL = (schedule, split, offer, aggregate, replay, forecast, bill, ocpp, inspect, serve, compile)


@contextmanager
def _on_cluster(address: str) -> Iterator[Callable[..., "Plan"]]:
    try:
        from flexsum.integrations import dask
    except ModuleNotFoundError as error:
        raise fx.InputError(f"--scheduler: {error}") from error
    with dask.connected(address) as client:
        yield partial(dask.schedule, client)


def _check_folder(output: OutputOptions) -> None:
    from flexsum.io import check_plan_folder

    if output.out:
        check_plan_folder(output.out)


def _save(
    result: "Plan | Replay | Offer", output: OutputOptions, progress: ProgressDisplay
) -> None:
    if output.out:
        progress(f"Writing to {output.out}")
        fx.save_plan(result, output.out, parquet=output.parquet, report=not output.no_report)


def _print_result(
    result: "Plan | Replay | Offer | Aggregate", lines: Iterable[str], output: OutputOptions
) -> None:
    warn(result.summary["warnings"])
    if output.json:
        show_json(result.summary)
        return
    where = f"Written to {output.out}."
    if not output.out:
        where = "Nothing was written. Add --out DIR to keep the results."
    elif not output.no_report and (isinstance(result, fx.Plan) or "backtest" in result.summary):
        shown = "the plan" if isinstance(result, fx.Plan) else "how the rule did"
        where += f" Open {output.out / 'report.html'} to see {shown}."
    show([*lines, "", where])


def _add_nearest(refusal: fx.Infeasible, file: Path | None) -> None:
    """Add the nearest deliverable profile to a refusal's message, and save it if asked."""
    from flexsum.io import save_table

    if refusal.nearest is None:
        return
    if len(refusal.nearest) <= 24:
        refusal.add_note(summaries.of_nearest(refusal.nearest))
    if file is None:
        refusal.add_note("Add --nearest FILE to save it.")
    else:
        try:
            save_table(refusal.nearest, file)
        except fx.InputError as error:
            refusal.add_note(str(error))
        else:
            refusal.add_note(f"It is saved as {file}, which --target accepts.")
