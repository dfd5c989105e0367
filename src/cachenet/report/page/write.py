"""One HTML page that needs no other file, no script and no network."""

from __future__ import annotations

from importlib import resources

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from cachenet.errors import check_flag, check_kind, quote
from cachenet.io.files import PathLike, atomic_file, check_writable
from cachenet.model.plan import Plan
from cachenet.model.scenario import Scenario
from cachenet.report.figures.drawing import label
from cachenet.report.findings import Findings, check_run, checked_plan
from cachenet.report.page.answer import Answer, answer
from cachenet.report.page.backtest import backtest_answer, backtest_section
from cachenet.report.page.sections import Panel, Section, network_section, plans_by_cache_size, sections
from cachenet.report.page.svg import inline_svg
from cachenet.report.scores import Several, named
from cachenet.report.text.summary import describe_objective
from cachenet.simulation.run import Run
from cachenet.simulation.standings import Backtest
from cachenet.version import __version__

HALF, WIDE = 5.1, 10.6  # inches


def write_report(
    scenario: Scenario,
    path: PathLike,
    *,
    plans: Several[Plan] = (),
    runs: Several[Run] = (),
    backtest: Backtest | None = None,
    title: str | None = None,
    solve: bool = True,
) -> str:
    """Write one self-contained HTML page on a scenario, its plans, its runs and a backtest.

    Parameters
    ----------
    scenario : Scenario
        Every plan is scored again on it.
    path : path
        The file to write.
    plans : Plan, or a list of them, or a dict by name
        The first one's objective decides which plan leads the page.
    runs : Run, or a list of them, or a dict by name
        Made on the same network and catalog.
    backtest : Backtest, optional
        Made on the same network and catalog. Its verdict leads the page.
    title : str, optional
        Names the scenario.
    solve : bool
        If false, leave out what needs further solves, such as the saving against cache size.

    Returns
    -------
    str
        The sentence that leads the page.
    """
    check_kind("scenario", scenario, Scenario)
    check_flag("solve", solve)
    check_writable(path)
    checked = {name: checked_plan(scenario, plan, quote(name)) for name, plan in named(plans, Plan).items()}
    findings = Findings(scenario, checked, named(runs, Run))
    for name, run in findings.runs.items():
        check_run(scenario, checked.values(), run, quote(name))
    lead, parts = _contents(findings, backtest, solve)
    template = resources.files("cachenet.report.page").joinpath("page.html").read_text(encoding="utf-8")
    jinja = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined)
    page = jinja.from_string(template).render(
        title=label(title, 100) if title else "",
        scenario=scenario.describe(),
        objective=label(describe_objective(findings.plan), 200) if findings.plan else "",
        answer=lead,
        sections=parts,
        units=_units(scenario),
        picture=_picture,
        version=__version__,
    )
    with atomic_file(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace")
    return lead.sentence


def _contents(findings: Findings, backtest: Backtest | None, solve: bool) -> tuple[Answer, list[Section]]:
    if backtest is not None:
        check_kind("backtest", backtest, Backtest)
        for run in backtest.runs:
            check_run(findings.scenario, (), run, "the backtest")
        if not findings.plans and not findings.runs:
            best = next((run for run in backtest.runs if run.label == backtest.winner), backtest.runs[0])
            network = network_section(Findings(findings.scenario, {}, {best.label: best}))
            return backtest_answer(backtest), [backtest_section(backtest), network]
    by_size = plans_by_cache_size(findings) if solve else {}
    lead, parts = answer(findings, by_size.get(1)), sections(findings, by_size, solve)
    if backtest is None:
        return lead, parts
    return backtest_answer(backtest, lead, findings.plan is not None), [backtest_section(backtest), *parts]


def _units(scenario: Scenario) -> str:
    if all(scenario.units):
        return "Sizes are in bytes and times in seconds. A cost is traffic, times each crossed link's cost."
    return "Costs, sizes and times are in the scenario's own units."


def _picture(panel: Panel, prefix: str) -> Markup:
    figure = Figure(figsize=(WIDE if panel.is_wide else HALF, panel.height), layout="constrained", frameon=False)
    panel.draw(ax=figure.add_subplot(facecolor="white"))
    return Markup(inline_svg(figure, prefix))
