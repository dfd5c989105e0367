"""Split items into chunks that are cached apart and requested together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cachenet.arrays import offsets, owners, select
from cachenet.errors import InputError, check_kind, check_number, quote
from cachenet.model.scenario import Demand, Items, Paths, Scenario

MOST_ROWS = 50_000_000


def split_into_chunks(scenario: Scenario, chunk_size: float) -> Scenario:
    """Split each item into chunks, named `item#0`, `item#1` and so on.

    Each demand row becomes one row per chunk. They arrive together, and count as one party under `Fair`.

    Parameters
    ----------
    scenario : Scenario
        Not yet split.
    chunk_size : float
        The last chunk takes what is left, so traffic is unchanged. An item that fits one chunk keeps its name.

    Returns
    -------
    Scenario
    """
    check_kind("scenario", scenario, Scenario)
    check_number("chunk_size", chunk_size, above=True)
    if scenario.chunk_size is not None:
        raise InputError(f"the scenario is already split into chunks of {scenario.chunk_size:g}")
    items, demand, paths = scenario.items, scenario.demand, scenario.paths
    counts = np.maximum(1, np.ceil(items.size / chunk_size * (1 - 1e-12)))
    if (rows := max(counts.sum(), counts[demand.item].sum())) > MOST_ROWS:
        raise InputError(f"chunk_size {chunk_size:g} would make {rows:.3g} rows; the limit is {MOST_ROWS:,}")
    chunk_start = offsets(counts.astype(np.int64))
    whole = owners(chunk_start)
    position = np.arange(len(whole)) - chunk_start[whole]
    names = [
        items.name[item] if counts[item] == 1 else f"{items.name[item]}#{part}"
        for item, part in zip(whole.tolist(), position.tolist(), strict=True)
    ]
    if len(set(names)) < len(names):
        taken = next(name for name in items.name if names.count(name) > 1)
        raise InputError(f"cannot split into chunks: the item {quote(taken)} has the name of another item's chunk")
    size = np.minimum(chunk_size, items.size[whole] - position * chunk_size).astype(np.float64)
    size[np.isclose(size, chunk_size, rtol=1e-9, atol=0)] = chunk_size
    server_start, entries = select(items.server_start, whole)
    chunks = Items(names, size, server_start, items.server[entries], items.content[whole], items.content_name)

    row_offsets, chunk = select(chunk_start, demand.item)
    row = owners(row_offsets)
    row_start, path = select(paths.row_start, row)
    hop_start, hops = select(paths.hop_start, path)
    return replace(
        scenario,
        items=chunks,
        demand=Demand(demand.node[row], chunk.astype(np.int32), demand.rate[row], demand.request[row]),
        paths=Paths(row_start, hop_start, paths.link[hops], paths.given[row]),
        chunk_size=float(chunk_size),
    )
