"""Requests for items that are born, peak and fade.

This is a shot-noise model, after Traverso, Ahmed, Garetto, Giaccone, Leonardi and Niccolini, "Temporal Locality in
Today's Content Caching: Why it Matters and How to Model it": each item has a birth, a lifetime and a volume, and its
requests follow a profile over that life. The profile and the numbers below are our own choice, not theirs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from cachenet.arrays import Bools, Floats, Ints
from cachenet.errors import InputError
from cachenet.scenarios.recipes import Recipe

DAY = 86400.0
STEADY_SHARE = 0.4  # of the items, and of the requests
SHORTEST_LIFE, LONGEST_LIFE = DAY, 30 * DAY  # lifetimes are spread evenly on a log scale
TASTE_SPREAD = 0.8  # the standard deviation of the log of a site's liking for an item
DAILY_SWING = 0.6  # the evening has four times the requests of the quietest hour
PEAK_HOUR = 20.0  # local time

# The share of an item's requests made by each age, in lifetimes: a gamma profile that peaks at a quarter of the
# lifetime, has 91% behind it at the end, and is cut off at twice the lifetime.
AGES = np.linspace(0, 2, 513)
MADE = 1 - (1 + 4 * AGES) * np.exp(-4 * AGES)


class Lives(NamedTuple):
    """By item."""

    is_steady: Bools
    birth: Floats
    lifetime: Floats
    made_before: Floats  # the share of its requests made before the trace starts
    made_within: Floats
    share: Floats  # of the trace's requests


def drifting_requests(
    sites: pl.DataFrame, items: pl.DataFrame, recipe: Recipe, rng: np.random.Generator
) -> pl.DataFrame:
    """`time, node, item, size`, by time. The clock counts seconds from a midnight, UTC."""
    duration, catalog = recipe.duration, items.gather_every(recipe.servers)
    lives = _lives(recipe, rng)
    chance = _pair_chances(sites, items, lives.share, recipe, rng)
    peak = (PEAK_HOUR / 24 - sites["longitude"].fill_null(0).to_numpy() / 360) * DAY
    parts, missing = [], recipe.requests
    while missing:
        site, item = np.divmod(rng.choice(len(chance), min(2 * missing + 100, 4_000_000), p=chance), recipe.items)
        time = _times(lives, item, duration, rng)
        # Thinning gives each site its daily rhythm.
        rhythm = 1 + DAILY_SWING * np.cos(2 * np.pi * (time - peak[site]) / DAY)
        kept = np.flatnonzero(rng.uniform(0, 1 + DAILY_SWING, len(time)) < rhythm)[:missing]
        parts.append(pl.DataFrame({"time": time[kept], "site": site[kept], "item": item[kept]}))
        missing -= len(kept)
    drawn = pl.concat(parts).sort("time", maintain_order=True)
    asked = catalog.select("item", "size")[drawn["item"]]
    return pl.DataFrame({"time": drawn["time"], "node": sites["node"][drawn["site"]]}).hstack(asked)


def _lives(recipe: Recipe, rng: np.random.Generator) -> Lives:
    count, duration = recipe.items, recipe.duration
    volume = rng.permutation(np.arange(1.0, count + 1) ** -recipe.zipf)  # so that names say nothing of it
    is_steady = rng.random(count) < STEADY_SHARE
    lifetime = np.exp(rng.uniform(np.log(SHORTEST_LIFE), np.log(LONGEST_LIFE), count))
    # Births start early enough that the first day is like any other.
    early = AGES[-1] * lifetime
    birth = rng.uniform(-early, duration)
    before = np.interp(-birth / lifetime, AGES, MADE)
    within = np.interp((duration - birth) / lifetime, AGES, MADE) - before
    # Long lives are thinly spread over their longer span of births, which must not lower their part of the traffic.
    weight = np.where(is_steady, volume, volume * within * (early + duration))
    for kind, share in ((is_steady, STEADY_SHARE), (~is_steady, 1 - STEADY_SHARE)):
        weight[kind] *= share / (weight[kind].sum() or 1.0)
    return Lives(is_steady, birth, lifetime, before, within, weight)


def _pair_chances(
    sites: pl.DataFrame, items: pl.DataFrame, popularity: Floats, recipe: Recipe, rng: np.random.Generator
) -> Floats:
    """By site, then item. Each site keeps its share of the requests, whatever its tastes."""
    chance = rng.lognormal(0, TASTE_SPREAD, (len(sites), recipe.items))
    chance *= popularity
    chance *= (sites["share"].to_numpy() / chance.sum(axis=1))[:, None]
    if not recipe.local:
        served = items.with_row_index("row").join(sites.with_row_index("site"), left_on="server", right_on="node")
        chance[served["site"].to_numpy(), served["row"].to_numpy() // recipe.servers] = 0
        if not chance.any():
            raise InputError("every requester serves every item, so without local requests there are none")
    return chance.ravel() / chance.sum()


def _times(lives: Lives, item: Ints, duration: float, rng: np.random.Generator) -> Floats:
    quantile = rng.random(len(item))
    age = np.interp(lives.made_before[item] + quantile * lives.made_within[item], MADE, AGES)
    time = np.where(lives.is_steady[item], quantile * duration, lives.birth[item] + age * lives.lifetime[item])
    return time.clip(0, duration)
