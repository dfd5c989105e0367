import numpy as np
import polars as pl
import pytest

import cachenet

DAY = 86400


@pytest.fixture
def tree():
    """Two edges under a parent, and a third edge on its own."""

    def make(sizes, cache, names=None):
        names = names or list(sizes)
        return cachenet.scenario_from_tables(
            [("origin", 0), ("parent", cache), ("a", cache), ("b", cache), ("c", cache)],
            [("origin", "parent", 5), ("parent", "a", 1), ("parent", "b", 2), ("origin", "c", 3)],
            [(name, "origin", sizes[name]) for name in names],
            [("a", names[0], 1)],
        )

    return make


@pytest.fixture
def saved(tmp_path):
    def save(frame):
        frame.write_parquet(path := tmp_path / f"{len(list(tmp_path.iterdir()))}.parquet")
        return path

    return save


@pytest.fixture
def requests():
    """Zipf requests at the edges. Each day, the ranks move on by `drift` items."""

    def draw(count=12_000, days=12, items=120, drift=0, seed=0):
        rng, weight = np.random.default_rng(seed), 1 / np.arange(1, items + 1)
        time = np.sort(rng.integers(0, days * DAY, count))
        item = (rng.choice(items, count, p=weight / weight.sum()) - drift * (time // DAY)) % items
        node = rng.choice(["a", "b", "c"], count, p=[0.5, 0.3, 0.2])
        return pl.DataFrame({"time": time + 1_700_000_000, "node": node, "item": [f"i{at}" for at in item]})

    return draw


@pytest.fixture
def sizes():
    return {f"i{at}": 1 + at % 4 for at in range(120)}
