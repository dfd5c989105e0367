import gc
import hashlib
import json

import polars as pl
import pytest

from cachenet import InputError, build, generate, inspect, load_scenario, load_trace, save_scenario

pytestmark = pytest.mark.filterwarnings("ignore::cachenet.errors.InputNote")

LOG = "time,node,url,size\n1009,a,/x,5\n1000,a,/y,7\n1000,a,/x,4\n"
SORTED = [(1000, "a", "/y", 7), (1000, "a", "/x", 4), (1009, "a", "/x", 5)]


@pytest.fixture
def built(file):
    return lambda log=None, **options: build(file("a b\n", "net"), log or file(LOG), origin="b", cache=7, **options)


def names(folder):
    return {path.name for path in folder.iterdir()} - {"nodes.csv", "links.csv", "items.csv", "demand.csv"}


def test_record_and_requests_travel_with_the_scenario(built, tmp_path):
    scenario = built()
    save_scenario(scenario, tmp_path / "one")
    save_scenario(load_scenario(tmp_path / "one"), tmp_path / "two", format="parquet")
    save_scenario(load_scenario(tmp_path / "two"), tmp_path / "two", overwrite=True)
    copy = load_scenario(tmp_path / "two")
    record = copy.provenance
    assert record.requests == tmp_path / "two" / "requests.parquet"
    assert pl.read_parquet(record.requests).rows() == SORTED
    assert load_trace(record.requests, copy).start == 1000
    assert record.units == {"size": "bytes", "time": "seconds"}
    assert (record.options["item_names"], record.options["ignore_query"]) == ("path", False)
    digest = hashlib.sha256(LOG.encode()).hexdigest()
    assert {"name": "input", "bytes": len(LOG), "sha256": digest}.items() <= record.files[-1].items()
    assert str(tmp_path) not in (tmp_path / "two" / "scenario.json").read_text()

    temporary = scenario.provenance.requests.parent
    del scenario
    gc.collect()
    assert not temporary.exists()


def test_items_without_sizes_have_no_unit(built):
    record = built(ignore_sizes=True).provenance
    assert (record.units, pl.read_parquet(record.requests).columns) == ({"time": "seconds"}, ["time", "node", "item"])


def test_overwriting_leaves_nothing_stale(built, tmp_path):
    built(out=tmp_path / "out")
    save_scenario(generate("cycle", nodes=4, items=3, rows=4, cache=1), tmp_path / "out", overwrite=True)
    assert "requests.parquet" not in names(tmp_path / "out")
    assert not load_scenario(tmp_path / "out").provenance.files


def test_a_users_files_of_the_same_names_are_spared(built, file, tmp_path):
    own, notes = file(b"", "out/requests.parquet"), file('{"mine": 1}', "out/scenario.json")
    pl.read_csv(LOG.encode()).write_parquet(own)
    before = own.read_bytes()
    for _ in range(2):
        built(own, out=own.parent, overwrite=True)
    assert (own.read_bytes(), notes.read_text()) == (before, '{"mine": 1}')
    assert names(own.parent) == {"requests.parquet", "requests-2.parquet", "scenario.json", "scenario.cachenet.json"}
    assert pl.read_parquet(load_scenario(own.parent).provenance.requests).rows() == SORTED


def test_requests_that_were_replaced_or_are_an_input_are_spared(built, tmp_path):
    first = built(out=tmp_path / "out").provenance.requests
    second = built(first, out=tmp_path / "out", overwrite=True, ignore_sizes=True).provenance.requests
    second.write_text("mine")
    assert load_scenario(tmp_path / "out").provenance.requests is None
    built(out=tmp_path / "out", overwrite=True)
    assert (pl.read_parquet(first).rows(), second.read_text()) == (SORTED, "mine")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 99}, "newer"),
        ({"units": 5}, "units must be"),
        ({"requests": {"name": "../x.parquet"}}, "same folder"),
    ],
)
def test_a_bad_record_is_refused(built, tmp_path, change, cause):
    built(out=tmp_path / "out")
    record = tmp_path / "out" / "scenario.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | change))
    with pytest.raises(InputError, match=cause):
        load_scenario(tmp_path / "out")


def test_objects_are_refused_where_paths_belong(built, file):
    scenario, frame = built(), pl.DataFrame({"item": ["a"]})
    for call in (
        lambda: build(frame, file(LOG), origin="b", cache=1),
        lambda: build(file("a b\n", "net"), frame, origin="b", cache=1),
        lambda: built(out=frame),
        lambda: built(sites=frame),
        lambda: inspect(frame),
        lambda: load_trace(frame, scenario),
        lambda: load_scenario(frame),
        lambda: save_scenario(scenario, frame),
    ):
        with pytest.raises(InputError, match="DataFrame"):
            call()
