"""From a store to the requests of a scenario: in order of time, with their items numbered, named and sized."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from cachenet.arrays import Floats, Ints, pair_keys
from cachenet.errors import note
from cachenet.io.logs.names import Masks
from cachenet.io.logs.store import Parts, Store
from cachenet.io.topologies.repair import counted
from cachenet.units import spell_bytes

UNSIZED = "its item is empty or of unknown size"


@dataclass
class Pairs:
    """The number of requests for each pair of item and node, by its key, and the times that they span."""

    key: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    count: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    first: float = np.inf
    last: float = -np.inf

    def add(self, frame: pl.DataFrame) -> None:
        if not frame.height:
            return
        self.first, self.last = min(self.first, frame["time"][0]), frame["time"][-1]
        key, count = np.unique(pair_keys(frame["item"].to_numpy(), frame["node"].to_numpy()), return_counts=True)
        place = np.searchsorted(self.key, key)
        is_old = np.append(self.key, -1)[place] == key
        self.count[place[is_old]] += count[is_old]
        self.key = np.insert(self.key, place[~is_old], key[~is_old])
        self.count = np.insert(self.count, place[~is_old], count[~is_old])


@dataclass(frozen=True)
class Requests:
    parts: Parts  # time, size as logged, node and item. Items are numbered in order of first request.
    item_name: pl.Series
    item_size: Floats | None  # None where sizes are unknown or ignored
    has_whole_sizes: bool
    planned: Pairs  # of the requests that are not held out
    rest: pl.LazyFrame | None  # what these do not show, but a later log could make count

    def held_out(self) -> pl.LazyFrame:
        return self.parts.scan().slice(int(self.planned.count.sum()))

    def first_held_out(self) -> float:
        return float(self.held_out().head(1).collect()["time"][0])


def usable(store: Store) -> tuple[Ints, bool]:
    """The number of requests that will count for each item, and whether items have sizes."""
    has_sizes = not np.isnan(store.largest).all()
    return np.where(np.isnan(store.largest) & has_sizes, 0, store.count), has_sizes


def arrange(store: Store, planned: int, masks: Masks, show: Callable[[str], None]) -> Requests:
    """The first `planned` requests are counted by pair."""
    count, has_sizes = usable(store)
    parts, unsized, pairs = Parts(store.folder, "sorted"), Parts(store.folder, "unsized"), Pairs()
    number, codes = np.full(len(count), -1, np.int32), [np.empty(0, np.int32)]
    seen, logged, are_whole, is_resized = np.full(len(count), np.nan), 0.0, True, np.zeros(len(count), np.bool_)
    for frame in store.in_order():
        item, size = frame["item"].to_numpy(), frame["size"].to_numpy()
        np.fmax.at(seen, item, np.where(size > 0, size, np.nan))
        if not (is_kept := count[item] > 0).all():
            unsized.append(frame.with_columns(position=parts.height + np.cumsum(is_kept)).filter(~is_kept))
            frame, item, size = frame.filter(is_kept), item[is_kept], size[is_kept]
        new = pl.Series(item[number[item] < 0]).unique(maintain_order=True).to_numpy()
        number[new] = np.arange(len(new)) + sum(map(len, codes))
        codes.append(new)
        if has_sizes:
            largest = store.largest[item]
            is_resized[item[(size > 0) & (size < largest)]] = True
            size = np.where(np.isnan(size), largest, size)
            logged, are_whole = (
                logged + size.sum(),
                are_whole and bool(((size == np.rint(size)) & (size < 2**53)).all()),
            )
        frame = frame.with_columns(item=number[item])
        pairs.add(frame.head(max(planned - parts.height, 0)))
        parts.append(frame)
        show(f"Sorting the requests: {parts.height / count.sum():.0%}")

    code: Ints = np.concatenate(codes)
    is_other = (number < 0) & ((store.count > 0) | ~np.isnan(store.largest))
    order: Ints = np.append(code, np.flatnonzero(is_other))
    names = masks.apply(store.items.since(0).gather(order))
    number[order] = np.arange(len(order))
    # Sizes that the saved requests do not tell: seen at an unknown site, given beside the bytes sent, or of a 304.
    odd = order[np.nan_to_num(seen[order]) != np.nan_to_num(store.largest[order])] if has_sizes else order[:0]
    rest = [pl.LazyFrame({"item": names[number[odd]], "room": pl.Series(store.largest[odd], nan_to_null=True)})]
    if unsized.height:
        named = {"item": looked_up("item", names[np.maximum(number, 0)])}
        rest.append(unsized.scan().with_columns(**named, node=looked_up("node", pl.Series(store.rules.nodes))))
    if has_sizes:
        _compare_bytes(int(is_resized.sum()), float((count[code] * store.largest[code]).sum()), logged)
    return Requests(
        parts,
        names[: len(code)],
        store.largest[code] if has_sizes else None,
        are_whole,
        pairs,
        pl.concat(rest, how="diagonal") if len(odd) or unsized.height else None,
    )


def looked_up(column: str, values: pl.Series) -> pl.Expr:
    """The value that each code stands for. Unlike a plain gather, this streams."""
    values = values.rechunk()
    return pl.col(column).map_batches(values.gather, values.dtype, is_elementwise=True)


def _compare_bytes(resized: int, modelled: float, logged: float) -> None:
    if resized:
        note(f"{counted(resized, 'item')} came in more than one size; each is given its largest")
    if abs(modelled - logged) > 0.005 * logged:
        ratio = f"{modelled / logged:.3g} times" if logged else "against"
        note(
            f"with each request charged its item's size, the modelled bytes are {spell_bytes(modelled)}, {ratio} the "
            f"{spell_bytes(logged)} logged; solve uses the modelled bytes, and backtest the logged ones"
        )
