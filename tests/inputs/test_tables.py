import csv
import io
import random

import polars as pl
import pytest

from cachenet import InputError
from cachenet.errors import InputNote
from cachenet.io import streams
from cachenet.io.tables import read_batches, read_table, write_table

CLEAN = "node,cache\n007,1.5\nNA,2\n1e3,1234.25\nZürich,0\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
COLUMNS = ("node", "cache")


def read(path):
    table = read_table(path, COLUMNS).with_columns(COLUMNS)
    return table.text("node").to_list(), table.numbers("cache").tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("1234", "1.234"),
        SEMICOLONS.replace("1234", "1\xa0234").replace(";", "\t"),
        CLEAN.replace("1234.25", '"1,234.25"'),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("node,cache", '" NODE ", Cache'),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,\n"),
        'Our nodes; "draft, 2\n\n,\n' + CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r", 2).rstrip(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(file, content):
    assert read(file(content)) == (["007", "NA", "1e3", "Zürich"], [1.5, 2, 1234.25, 0])


def test_a_western_code_page_is_read_with_a_note(file):
    with pytest.warns(InputNote, match="line 5: .*Windows-1252.*'Zürich'"):
        assert read(file(CLEAN.encode("cp1252")))[0][3] == "Zürich"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("node,cache\nЖИДЛГФ,1\n".encode("cp1251"), "line 2: .* code page is unclear"),
        (CLEAN.encode() + "Genève,1\n".encode("cp1252"), "line 6: mixes UTF-8"),
        ("node;cache\na;2\nb;1.234\n", "row 3: cache '1.234' could have decimals or thousands"),
        ('node,cache\na,"1,234"\n', "row 2: cache '1,234' could have decimals or thousands"),
        ('node,cache\na,"1,2,3"\n', "row 2: cache '1,2,3' is not a number"),
        ("node,cache\na,1\nb,1,5\n", "row 3: has 3 cells, but the header has 2"),
        ('node,cache\na,1\n"b,1\nc,2\n', "row 3: a quote is opened and never closed"),
        ("node,cache,cache\na,1,2\n", "'cache' appears twice"),
        ('title\n\nnode,cache\n"two\nlines",1\n\nb,x\n', "row 7: cache 'x' is not a number"),
        (b"PK\x03\x04\0\0", "is a workbook"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(file, content, cause):
    with pytest.raises(InputError, match=cause):
        read(file(content))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [("1,234", [1.234]), ("1.234 0,5", [1234, 0.5]), ("1.234 0.5", [1.234, 0.5]), ("1.234.567 1.000", [1234567, 1000])],
)
def test_a_mark_before_three_digits_follows_its_column(file, cells, expected):
    assert read(file("node;cache\n" + "".join(f"a;{cell}\n" for cell in cells.split())))[1] == expected


@pytest.mark.parametrize("seed", range(30))
def test_rows_and_their_lines_agree_with_the_csv_module_across_blocks(file, monkeypatch, seed):
    draw = random.Random(seed)
    monkeypatch.setattr(streams, "BLOCK_BYTES", draw.choice([16, 50, 4096]))
    separator, letters = draw.choice(",;\t"), draw.choice(["ab", 'ab,;"', 'aé,"\n'])
    rows = [
        ["".join(draw.choices(letters, k=draw.randrange(4))) for _ in range(draw.choice([0, 2, 2]))] for _ in range(30)
    ]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=draw.choice(["\n", "\r\n"])).writerows([COLUMNS, *rows])
    reader, expected, line = csv.reader(io.StringIO(text.getvalue()), delimiter=separator), [], 1
    for row in reader:
        expected += [(line, *(cell or None for cell in row))] if any(row) and line > 1 else []
        line = reader.line_num + 1
    batches = read_batches(file(text.getvalue()), COLUMNS)
    found = [(line, *row) for batch in batches for line, row in zip(batch.row_number, batch.frame.rows(), strict=True)]
    assert found == expected


@pytest.mark.parametrize("seed", range(30))
def test_written_names_are_no_formulas_and_read_back_unchanged(tmp_path, seed):
    draw = random.Random(seed)
    letters = ["a", *draw.sample(["=", "+", "-", "@", "'", '"', " ", "\t", "\r", "\n", ",", ";", "\xa0", "(", "#"], 5)]
    names = ["=1+1", "'=1", "@SUM(A1)", *("".join(draw.choices(letters, k=draw.randint(1, 4))) for _ in range(20))]
    path = tmp_path / "nodes.csv"
    write_table(pl.DataFrame({"node": names, "cache": -1.5}), path)
    with path.open(newline="", encoding="utf-8") as file:
        assert not [row for row in csv.reader(file) if row[0].lstrip(" ").startswith(tuple("=+-@\t\r"))]
    assert read_table(path, COLUMNS).frame.rows() == [(name, "-1.5") for name in names]


def test_parquet_comes_in_batches_with_its_rows_counted_from_one(tmp_path, monkeypatch):
    monkeypatch.setattr("cachenet.io.tables.PARQUET_BATCH_ROWS", 2)
    path = tmp_path / "nodes[1].parquet"
    write_table(pl.DataFrame({"node": ["=a", "b", "c"], "cache": [1, 2, 3]}), path)
    assert [batch.row_number.tolist() for batch in read_batches(path)] == [[1, 2], [3]]
    assert read(path) == (["=a", "b", "c"], [1, 2, 3])
