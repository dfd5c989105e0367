from __future__ import annotations

import glob
import os
import shlex
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from cachenet.cli.terminal import show, working
from cachenet.errors import InputError, quote

if TYPE_CHECKING:
    from cachenet.model.scenario import Scenario

Columns = Annotated[
    list[str] | None,
    Option(
        metavar="ROLE=NAME",
        help="The field of a log that holds the item, time, size, site, status, range, child, ... An item may span "
        "several, as in item=bucket+key. Repeatable.",
    ),
]
LogFormat = Annotated[
    str | None,
    Option(metavar="LAYOUT", help="The logs' nginx log_format or Apache LogFormat.  [default: recognised]"),
]
TimeFormat = Annotated[
    str | None,
    Option(help="For times that leave a doubt: dmy, mdy, a spreadsheet's days, s, ms, us, ns, or a strftime pattern."),
]


def command(
    topology: Annotated[str, Argument(help="A topology file, or a topohub name such as geant.")],
    logs: Annotated[list[str], Argument(metavar="[NODE=]LOG...", help="Log files, archives, folders or patterns.")],
    origin: Annotated[list[str], Option(metavar="NODE", help="A node that serves every item. Repeatable.")],
    out: Annotated[str, Option(metavar="FOLDER", help="Where to save the scenario.")],
    cache: Annotated[
        list[str] | None,
        Option(
            metavar="[NODE=]SIZE",
            help="Each cache: a number, a size (500GB) or a share of the catalog (5%). Repeatable. "
            "Required, except that --add can keep the scenario's caches.",
        ),
    ] = None,
    cost: Annotated[
        str | None, Option(help="hops, distance, delay or a link attribute.  [default: the best that the file has]")
    ] = None,
    sites: Annotated[str | None, Option(metavar="TABLE", help="A table of site and node.")] = None,
    spread: Annotated[bool, Option("--spread", help="Deal the clients out over the nodes, at random.")] = False,
    column: Columns = None,
    log_format: LogFormat = None,
    time_format: TimeFormat = None,
    status: Annotated[list[int] | None, Option(help="An HTTP status that counts. Repeatable.  [default: 200]")] = None,
    ignore_query: Annotated[bool, Option("--ignore-query", help="Cut the query strings off the URLs.")] = False,
    ignore_sizes: Annotated[bool, Option("--ignore-sizes", help="Give every item the size 1.")] = False,
    holdout: Annotated[
        float, Option(help="The share of requests, the latest, to save as a trace instead of planning on them.")
    ] = 0.0,
    forecast: Annotated[
        str | None,
        Option(
            metavar="PERIOD", help="Make the demand a forecast for the next period, such as 1d, not the mean rates."
        ),
    ] = None,
    seed: Annotated[int, Option(help="For --spread.")] = 0,
    format: Annotated[str, Option(help="csv or parquet.")] = "csv",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the tables in the folder.")] = False,
    add: Annotated[bool, Option("--add", help="Add the logs to those of the scenario in the folder.")] = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Read the files on the workers of this Dask scheduler.")
    ] = None,
) -> None:
    from cachenet.scenarios.build import build
    from cachenet.scenarios.logged import OTHER_NODES
    from cachenet.text import columns

    caches = [size if "=" in size else f"{OTHER_NODES}={size}" for size in cache or ()]
    with working("Reading the logs") as progress:
        scenario = build(
            topology,
            [_log(argument) for argument in logs],
            origin=origin,
            cache=pairs(caches, "--cache", "NODE=SIZE") or None,
            cost=cost,
            sites=sites,
            spread=spread,
            columns=roles(column),
            log_format=log_format,
            time_format=time_format,
            status=status or 200,
            ignore_query=ignore_query,
            ignore_sizes=ignore_sizes,
            holdout=holdout,
            forecast=forecast,
            seed=seed,
            out=out,
            format=format,
            overwrite=overwrite,
            add=add,
            scheduler=scheduler,
            progress=progress,
        )
    folder = shlex.quote(out)
    lines = [*_readings(scenario), f"Saved the scenario in {out}", *columns(_figures(scenario))]
    lines += ["Next:", f"  cachenet backtest {folder}", f"  cachenet solve {folder} --out plan.json"]
    if holdout:
        trace = shlex.quote(os.path.join(out, f"trace.{format}"))
        lines.append(f"  cachenet simulate {folder} --trace {trace} --plan plan.json --policy lru --policy greedy")
    show("\n".join(lines))


def _readings(scenario: Scenario) -> list[str]:
    """What the logs were taken for, and which field plays which role."""
    files: dict[tuple[str, str], list[str]] = {}
    for entry in scenario.provenance.files:
        for log in entry.get("logs", ()):
            fields = ", ".join(f"{role}={name}" for role, name in log["fields"].items())
            files.setdefault((log["format"], fields), []).append(entry["name"])
    options = scenario.provenance.options
    return [f"Read {options['topology']} as {options['topology_format']}, with costs by {options['cost']}"] + [
        f"Read {first}{f' and {len(others):,} more' if others else ''} as {format}: {fields}"
        for (format, fields), (first, *others) in files.items()
    ]


def _figures(scenario: Scenario) -> list[tuple[str, str]]:
    import polars as pl

    from cachenet.text import number
    from cachenet.units import spell_bytes, spell_duration

    units, time = scenario.provenance.units, pl.col("time")
    size = spell_bytes if "size" in units else number
    requests = pl.scan_parquet(str(scenario.provenance.requests), glob=False)
    count, span = requests.select(pl.len(), time.max() - time.min()).collect(engine="streaming").row(0)
    rows = [
        ("nodes", number(len(scenario.nodes))),
        ("links", number(len(scenario.links) // 2)),
        ("items", number(len(scenario.items))),
        ("demand rows", number(len(scenario.demand))),
        ("requests", f"{count:,}" + (f" in {spell_duration(span)}" if "time" in units else "")),
    ]
    if period := scenario.provenance.options["forecast"]:
        rows.append(("forecast for the next", spell_duration(period)))
    rows.append(("requests per second" + ", for items seen so far" * bool(period), number(scenario.demand.rate.sum())))
    if units.keys() >= {"size", "time"}:
        rows.append(("traffic", f"{spell_bytes(scenario.traffic.sum())}/s"))
    return [
        *rows,
        ("size of the catalog", size(scenario.items.size.sum())),
        ("size of all caches", size(scenario.nodes.cache.sum())),
    ]


def _log(argument: str) -> str | tuple[str, str]:
    """NODE=FILE, unless the = belongs to the path, as in logs/day=3/."""
    node, mark, path = argument.partition("=")
    return (node, path) if mark and not glob.glob(argument) and not os.path.exists(argument) else argument


def roles(values: list[str] | None) -> dict[str, str]:
    """The item may be given several times, for its several fields."""
    items = dict.fromkeys(value.removeprefix("item=") for value in values or () if value.startswith("item="))
    others = [value for value in values or () if not value.startswith("item=")]
    return pairs(others + [f"item={'+'.join(items)}"] * bool(items), "--column", "ROLE=NAME")


def pairs(values: list[str] | None, flag: str, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for value in values or ():
        key, _, rest = value.rpartition("=")
        if not key or not rest:
            raise InputError(f"{flag} takes {form}, not {quote(value)}")
        if found.setdefault(key, rest) != rest:
            raise InputError(f"{flag} is given as both {quote(found[key])} and {quote(rest)} for {quote(key)}")
    return found
