"""Each paper's sweep runs at its quick size, draws every figure, and shows what is known to hold."""

import polars as pl
import pytest

from cachenet.experiments.sweeps.checks import check_points
from cachenet.experiments.sweeps.file import read_sweep

pytestmark = pytest.mark.usefixtures("ran")


@pytest.fixture
def quick(cli, tmp_path):
    def run(paper):
        outcome = cli("sweep", paper, "--quick", "--out", tmp_path)
        assert outcome.code == 0, outcome.err
        full = read_sweep(paper, quick=False)
        check_points(full.points)
        drawn = {path.stem for path in (tmp_path / "figures").iterdir() if path.read_bytes().startswith(b"\x89PNG")}
        assert drawn == {figure.name for figure in full.figures}
        table = pl.read_csv(tmp_path / "results.csv", infer_schema_length=None)
        assert not table.filter(measure="bound", method="default").is_empty()

        def means(grid, measure, *pairs, **names):
            rows = table.filter(*(pl.col(name) == value for name, value in pairs), grid=grid, measure=measure, **names)
            assert rows.height
            return rows["mean"].to_numpy()

        return means

    return run


def test_adaptive_policies_beat_lru(quick):
    means = quick("adaptive")
    lru = means("topologies", "relative_saving", policy="LRU")
    for policy in ("PGA1", "GRD"):
        assert (means("topologies", "relative_saving", policy=policy) > lru).all()
    assert (means("topologies", "relative_best_saving", method="default") >= 1 - 1e-9).all()
    calm, frozen = means("eviction", "share_saved", policy="LFU")
    assert frozen < means("eviction", "share_saved", policy="RR").min() < calm
    assert means("steps", "relative_saving", policy="rescaled").max() > means(
        "steps", "relative_saving", policy="as printed"
    )


def test_fairness_evens_the_gains_at_a_price(quick):
    means = quick("fair")
    efficient, fair = means("tree-scored", "gain_variance", method="L-method")
    assert fair < efficient
    efficient, fair = means("price", "price_of_fairness", ("objective.fairness", "request"), method="default")
    assert efficient < 0.01 < fair
    assert means("kept", "relative_saving", ("method.plan_for.alpha", 0.3)).min() > 0.9
    assert (means("topologies", "relative_saving", policy="LRU") < 1).all()


def test_greedy_gets_half_on_the_kelly_traps(quick):
    means = quick("kelly")
    fast = ("scenario.default_bandwidth", 200)
    assert means("traps", "relative_saving", fast, method="Greedy") == pytest.approx([0.5, 0.5], abs=0.01)
    assert means("traps", "relative_best_saving", fast, method="default") == pytest.approx([1, 1], abs=0.001)
    assert means("disciplines", "relative_value", policy="default's plan") == pytest.approx([1] * 3, rel=0.1)


def test_counting_plans_keep_to_the_bound_and_their_formula(quick):
    means = quick("counting")
    assert means("topologies", "value").min() == means("topologies", "value", method="default")[0]
    assert means("topologies", "value").min() >= means("topologies", "bound").max()
    formula = means("online", "formula", policy="default")
    assert means("online", "value", policy="default") == pytest.approx(formula, rel=0.25)


def test_only_joint_routing_fits_ex1(quick):
    means = quick("routing")
    tight = ("scenario.looseness", 1)
    assert means("small", "feasible", tight, method="default") == [1]
    assert means("small", "iterations", tight, method="PrimalDual") == [10]
    assert means("slotted", "relative_value", policy="default's plan, in slots") == pytest.approx([1], rel=0.15)
    for baseline in ("Alternating", "Greedy1", "Greedy2", "Random1", "Random2"):
        assert means("small", "feasible", tight, method=baseline) == [0]
