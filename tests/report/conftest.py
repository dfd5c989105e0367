from html.parser import HTMLParser

import pytest

import cachenet


class Page(HTMLParser):
    """A report's tags, their attributes, and the text inside each kind of tag."""

    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.texts, self.open = html, [], {}, None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self.open = tag

    def handle_endtag(self, tag):
        self.open = None

    def handle_data(self, data):
        self.texts.setdefault(self.open, []).append(data)

    @property
    def answer(self):
        return self.texts["h1"][0]

    @property
    def headings(self):
        return self.texts.get("h2", []) + self.texts.get("h3", [])


@pytest.fixture
def read_page():
    return Page


@pytest.fixture
def report(tmp_path):
    """Write a page, by default without further solves, and read it back."""

    def write(scenario, solve=False, **results):
        sentence = cachenet.write_report(scenario, tmp_path / "report.html", solve=solve, **results)
        page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
        assert page.answer == sentence
        return page

    return write


@pytest.fixture(scope="session")
def line():
    """a - b - c with room for one item at a. Empty caches cost 12; holding x saves 9, and holding y saves 3."""

    def make(bandwidth=None, rates=(3, 1), places=((), (), ()), names="abcxy"):
        a, b, c, x, y = names
        nodes = [(name, cache, None, *place) for name, cache, place in zip((a, b, c), (1, 0, 0), places, strict=True)]
        links = [(a, b, 1, bandwidth), (b, c, 2, bandwidth)]
        demand = [(a, item, rate) for item, rate in zip((x, y), rates, strict=False)]
        return cachenet.scenario_from_tables(nodes, links, [(x, c), (y, c)], demand)

    return make


@pytest.fixture(scope="session")
def closest():
    """Solve, and take the closest plan where there is no solution."""

    def solve(*arguments, **options):
        try:
            return cachenet.solve(*arguments, **options)
        except cachenet.InfeasibleError as error:
            return error.plan

    return solve


@pytest.fixture(scope="session")
def odd_names():
    return ["<script>x()</script>", r"$\nosuch{$ & co", '_"東京"\x07', "</text><img src=x>", "{{ 7 * 7 }}"]
