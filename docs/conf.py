"""The site's settings. Where a page says <!-- generated: NAME -->, that part of the reference is made from the code."""

import inspect
import re
from collections import defaultdict
from pathlib import Path

import typer

import cachenet
from cachenet.cli.app import COMMANDS, make_app

project = "cachenet"
author = copyright = "The cachenet developers"
release = cachenet.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"cachenet {release}"
myst_heading_anchors = 4
default_role = "literal"
add_module_names = False
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # the usual style takes one name to an entry
napoleon_use_rtype = False

# The reference's sections, by where a name is defined. The first that fits takes it.
SECTIONS = {
    "Scenarios": ("scenarios", "model.scenario", "model.from_python", "model.chunks"),
    "Objectives and plans": ("objectives", "operations.solve", "model.plan"),
    "Running caches": ("operations", "simulation.standings"),
    "Simulation": ("simulation",),
    "Results": ("report", "experiments"),
    "Saving and loading": ("io",),
    "Errors": ("errors",),
}
WITH_MEMBERS = ("Plan", "Run")  # of other classes, only what their docstrings list is public


def entry(module, name):
    value, text = getattr(module, name), f"{module.__name__}.{name}"
    if not inspect.isclass(value):
        return f".. autofunction:: {text}\n"
    arguments = "" if "Parameters\n" in value.__doc__ else "()"  # users do not make the others
    return f".. autoclass:: {text}{arguments}\n" + "   :members:\n" * (name in WITH_MEMBERS)


def as_rst(entries):
    return "```{eval-rst}\n" + "\n".join(entries) + "```\n"


def api():
    entries = defaultdict(list)
    for name in (name for name in cachenet.__all__ if name != "figures"):
        home = getattr(cachenet, name).__module__.removeprefix("cachenet.")
        section = next(title for title, homes in SECTIONS.items() if home.startswith(homes))
        entries[section].append(entry(cachenet, name))
    figures = as_rst(entry(cachenet.figures, name) for name in cachenet.figures.__all__)
    parts = [f"## {title}\n\n{as_rst(entries[title])}" for title in SECTIONS if entries[title]]
    return "\n".join([*parts, f"## Figures\n\n{cachenet.figures.__doc__}\n\n{figures}"])


def plain(text):
    """Help as Markdown. Flags become code, or their two hyphens would be set as a dash."""
    escaped = re.sub(r"([\\`*_<\[|$])", r"\\\1", " ".join(text.split()))
    return re.sub(r"(--[a-z-]+)", r"`\1`", escaped)


def flags():
    lines = ["## All flags", ""]
    for name in COMMANDS:
        command = typer.main.get_command(make_app(name)).commands[name]
        context = typer.Context(command)
        usage = " ".join(command.collect_usage_pieces(context))
        lines += [f"### cachenet {name}", "", plain(command.help), "", f"`cachenet {name} {usage}`", ""]
        lines += ["| Argument | Meaning |", "|---|---|"]
        for spelling, meaning in filter(None, (parameter.get_help_record(context) for parameter in command.params)):
            lines.append("| `{}` | {} |".format(spelling.replace("|", "\\|"), plain(meaning)))
        lines.append("")
    return "\n".join(lines)


def from_root(name):
    """A page without its title, and with its links as seen from this folder."""
    text = (Path(__file__).parent.parent / name).read_text(encoding="utf-8").partition("\n")[2]
    return re.sub(r"\]\((?!https?:|#)", "](../", text).replace("](../docs/", "](")


def fill_in(app, page, source):
    makers = {"api": api, "flags": flags, "readme": lambda: from_root("README.md")}
    makers["changelog"] = lambda: from_root("CHANGELOG.md")
    source[0] = re.sub(r"<!-- generated: (\w+) -->", lambda found: makers[found[1]](), source[0])
    source[0] = source[0].replace("](../README.md", "](index.md").replace("](../CHANGELOG.md", "](changelog.md")


def setup(app):
    app.connect("source-read", fill_in)
