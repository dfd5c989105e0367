"""Find logs of parent caches that repeat their children's misses."""

from __future__ import annotations

from collections.abc import Mapping

import polars as pl


def echoes(requests: pl.DataFrame, parent: Mapping[int, int]) -> list[tuple[int, int, int]]:
    """Each node whose first request for an item tends to come with the first at a node below it.

    With it are the number of items for which that is so, and the number that both were asked for. `requests` are in
    order of time, and `parent` has the next node on the way to an origin.
    """
    asking, above = set(requests["node"].unique()), {}
    for node in asking:
        up = parent.get(node)
        while up is not None and up not in asking:
            up = parent.get(up)
        if up is not None:
            above[node] = up
    if not above:
        return []
    firsts = requests.group_by("node", "item").agg(pl.col("time").min())
    below = firsts.with_columns(pl.col("node").replace_strict(above, default=None, return_dtype=pl.Int32))
    both = firsts.join(below.group_by("node", "item").agg(child=pl.col("time").min()), on=["node", "item"])
    tick = 1.0 if (requests["time"] % 1 == 0).all() else 0.001
    # Unrelated requests are as often a little further apart, provided that first requests are spread far wider.
    gap, spread = (pl.col("time") - pl.col("child")).abs(), pl.col("child").median() - requests["time"][0]
    near = (spread / 20).clip(tick, 1.0)
    found = both.group_by("node").agg(
        near=(gap <= near).sum(),
        further=gap.is_between(near, 4 * near, closed="right").sum(),
        shared=pl.len(),
        spread=spread,
    )
    is_echo = pl.col("near") >= pl.max_horizontal(4, 0.3 * pl.col("shared"), 2 * pl.col("further") + 1)
    return found.filter(is_echo & (pl.col("spread") >= 5 * tick)).sort("node").select("node", "near", "shared").rows()
