"""Read many logs into one store, here or on a cluster, and tell the user what they held."""

from __future__ import annotations

import base64
import io
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import polars as pl

from cachenet.errors import InputError, note
from cachenet.io.logs import store as stores
from cachenet.io.logs.fields import Options
from cachenet.io.logs.names import Names
from cachenet.io.logs.ranges import SLICE_BYTES
from cachenet.io.logs.reading import START_BYTES, Reader, Rules, Tally
from cachenet.io.logs.requests import UNSIZED, usable
from cachenet.io.logs.store import Store
from cachenet.io.topologies.repair import counted, some
from cachenet.scenarios.earlier import Earlier
from cachenet.workers.pool import run_tasks

Files = Sequence[tuple[Path, int]]  # each with the node that it was given for
Show = Callable[[str], None]


@dataclass(frozen=True)
class Found:
    requests: int  # that count
    has_times: bool
    clients: Names
    files: list[dict[str, Any]]  # for the record


def read_logs(
    files: Files, store: Store, options: Options, earlier: Earlier | None, scheduler: str | None, show: Show
) -> Found:
    if earlier:
        for path, _ in files:
            earlier.check_new(path)
        show("Reading the scenario's requests")
        earlier.fill(store)
    if scheduler:
        tallies, clients = _read_on_cluster(files, store, options, show, scheduler)
    else:
        tallies, clients = _read_here(files, store, options, show)
    kinds = {kind: file for tally in reversed(tallies) for kind, file in tally.kinds.items()}
    if earlier:
        kinds.setdefault("timed" if earlier.has_times else "untimed", str(earlier.folder))
    if kinds.keys() >= {"timed", "untimed"}:
        raise InputError(f"{kinds['untimed']}: has no times, so it cannot be merged with logs that do")
    _report(tallies, kinds)

    store.slice_wholes()
    count, has_sizes = usable(store)
    used, skipped = int(count.sum()), store.skipped + Counter({UNSIZED: int((store.count - count).sum())})
    for tally in tallies:
        skipped.update(tally.skipped)
    reasons = "; ".join(f"{reason}: {lines:,}" for reason, lines in skipped.most_common())
    told = f"skipped {counted(skipped.total(), 'line')} ({reasons})"
    if not used:
        place = f"{files[0][0]}" + (f" and {len(files) - 1:,} more" if files[1:] else "")
        raise InputError(f"{place}: no request can be used" + (f"; {told}" if skipped else ""))
    if not has_sizes and not store.rules.ignore_sizes:
        note("the logs give no sizes, so each item has size 1")
    if skipped:
        note(f"used {used:,} requests{', the earlier ones included' * bool(earlier)}, and {told}")
    if idle := [path for (path, _), tally in zip(files, tallies, strict=True) if not tally.record["logs"]]:
        _note_of(idle, "has no request that counts; if it is incomplete, the demand of its node is too low")
    records = [*(earlier.logs if earlier else ()), *(tally.record for tally in tallies)]
    return Found(used, "timed" in kinds, clients, records)


def _read_here(files: Files, store: Store, options: Options, show: Show) -> tuple[list[Tally], Names]:
    """Return what each file held, and the clients."""
    reader, tallies = Reader(store.rules, options), [Tally() for _ in files]
    for number, (path, node) in enumerate(files):
        for frame in reader.read(path, node, tallies[number]):
            store.add(frame)
            show(f"Reading file {number + 1:,} of {len(files):,}: {store.parts.height:,} requests so far")
    return tallies, reader.clients.names


def _read_on_cluster(
    files: Files, store: Store, options: Options, show: Show, scheduler: str
) -> tuple[list[Tally], Names]:
    """The same, with a task for each file. Results wait on disk for their turn, since order decides ties."""
    shared = {"rules": asdict(store.rules), "options": asdict(options)}
    tasks = [{"path": str(path.absolute()), "node": node, **shared} for path, node in files]
    clients, waiting, tallies = Names(), dict[int, tuple[Tally, list[Path]]](), list[Tally]()
    with closing(run_tasks(_read_file, tasks, scheduler=scheduler)) as results:
        for finished, (number, result, error) in enumerate(results, 1):
            if error is not None:
                path = str(tasks[number]["path"])
                raise InputError(f"{'' if path in error else f'{path}: '}{error} (on a worker of {scheduler})")
            clients.codes(pl.Series(result["clients"], dtype=pl.String))
            parts = [store.folder / f"file-{number}-{at}.parquet" for at in range(len(result["parts"]))]
            for part, text in zip(parts, result["parts"], strict=True):
                part.write_bytes(base64.b64decode(text))
            waiting[number] = Tally(**result["tally"]), parts
            show(f"Read {finished:,} of {len(files):,} files")
            while len(tallies) in waiting:
                tally, parts = waiting.pop(len(tallies))
                for part in parts:
                    store.add(pl.read_parquet(part, glob=False))
                    part.unlink()
                tallies.append(tally)
    return tallies, clients


def _read_file(task: dict[str, Any]) -> dict[str, Any]:
    reader, tally, parts = Reader(Rules(**task["rules"]), Options(**task["options"])), Tally(), []
    for frame in _joined(reader.read(Path(task["path"]), task["node"], tally)):
        frame.write_parquet(packed := io.BytesIO())
        parts.append(base64.b64encode(packed.getvalue()).decode())
    return {"tally": vars(tally), "parts": parts, "clients": reader.clients.names.since(0).to_list()}


def _joined(frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    batch: list[pl.DataFrame] = []
    for frame in frames:
        batch.append(frame)
        if sum(map(len, batch)) >= stores.ROWS_AT_ONCE // 4:
            yield pl.concat(batch)
            batch = []
    yield from [pl.concat(batch)] if batch else []


def _note_of(files: Sequence[object], message: str) -> None:
    first, *others = files
    note(f"{first}{f' (and {len(others):,} more)' if others else ''}: {message}")


def _report(tallies: Sequence[Tally], kinds: dict[str, str]) -> None:
    """Say each thing once, however many files it is true of."""
    files: dict[str, list[str]] = {}
    ranges: Counter[str] = Counter()
    for tally in tallies:
        ranges.update(tally.ranges)
        for file, message in tally.notes:
            files.setdefault(message, []).append(file)
    for message, named in files.items():
        _note_of(named, message)
    if unknown := sorted({site for tally in tallies for site in tally.unknown_sites}):
        note(f"no node is known for {counted(len(unknown), 'site')}: {some(unknown, 8)}; map with --sites")
    if "untimed" in kinds:
        note(f"{kinds['untimed']}: has no times, so its requests are taken to be one second apart")
    starts: dict[str, str] = {}
    for name, digest in ((tally.record["name"], log["start"]) for tally in tallies for log in tally.record["logs"]):
        if digest[0] == START_BYTES and digest[1] in starts:
            note(f"{name}: starts just as {starts[digest[1]]} does; if it is a copy, its requests count twice")
            break
        starts[digest[1]] = name
    if kinds.keys() >= {"hosted", "hostless"}:
        note(
            f"items are named with their host in {kinds['hosted']}, but without it in {kinds['hostless']}, so one "
            "object may count as two; --column host=NAME or --log-format names all alike"
        )
    if ranges["skipped"]:
        note(f"{counted(ranges['skipped'], 'range request')} (206) did not count without --status 200 --status 206")
    if ranges["sliced"]:
        note(f"objects that are asked for in ranges are cut into slices of {SLICE_BYTES >> 20} MiB, each an item")
    if ranges["unplaced"]:
        note(
            f"the logs do not say which range was sent in {counted(ranges['unplaced'], 'partial response')} (206). "
            "Each counts as a request for one item, so different ranges merge, the item may be too small, and hits are "
            "overstated; log the Range header, and give it with --log-format or --column range=NAME"
        )
