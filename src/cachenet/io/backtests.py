"""A backtest on disk. It is a file of runs with more keys, so `load_runs` reads it too."""

from __future__ import annotations

from dataclasses import asdict, fields
from typing import Any

from cachenet.errors import InputError, check_kind
from cachenet.io.files import PathLike, read_result, write_result
from cachenet.io.runs import from_record
from cachenet.simulation.run import Run
from cachenet.simulation.standings import Backtest, Standing

_OWN = [field.name for field in fields(Backtest) if field.name not in ("runs", "standings", "schedule")]


def save_backtest(result: Backtest, path: PathLike) -> None:
    """Save a backtest as JSON, without its schedule.

    Parameters
    ----------
    result : Backtest
    path : path
    """
    check_kind("result", result, Backtest)
    document: dict[str, Any] = {name: getattr(result, name) for name in _OWN}
    standings = [asdict(standing) for standing in result.standings]
    document["runs"] = [standing | asdict(run) for run, standing in zip(result.runs, standings, strict=False)]
    write_result(document | ({"lru": standings[-1]} if len(standings) > len(result.runs) else {}), path)


def load_backtest(path: PathLike) -> Backtest:
    """Read what `save_backtest` or ``cachenet backtest --out`` wrote.

    Parameters
    ----------
    path : path

    Returns
    -------
    Backtest
    """
    document = read_result(path)
    records = document.get("runs")
    if not isinstance(records, list) or not records or "ceiling" not in document:
        raise InputError(f"{path}: not a backtest: it needs a list named runs, and a ceiling")
    named = {f"{path}, run {number}": record for number, record in enumerate(records)}
    runs = [from_record(Run, record, source) for source, record in named.items()]
    named |= {f"{path}, lru": document["lru"]} if "lru" in document else {}
    standings = [from_record(Standing, record, source) for source, record in named.items()]
    own = {name: document[name] for name in _OWN if name in document}
    result = from_record(Backtest, own | {"runs": runs, "standings": standings}, str(path))
    lengths = {len(series) for at in standings for series in (at.saving_by_period, at.filled_by_period)}
    if result.winner not in [at.label for at in standings] or lengths != {len(result.period_ends)}:
        raise InputError(f"{path}: its winner or its periods do not match its runs")
    return result
