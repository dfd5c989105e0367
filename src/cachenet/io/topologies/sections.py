"""Text formats with a section of nodes and one of links: SNDlib's native format, BRITE, ndnSIM and Abilene's."""

from __future__ import annotations

import re
from collections.abc import Sequence

from cachenet.errors import note, quote
from cachenet.io.topologies.attributes import headings, meaning, units_in_remarks
from cachenet.io.topologies.survey import Survey, comments, content_lines, is_on_earth
from cachenet.units import plain_number

_NDNSIM_COLUMNS = ("bandwidth", "metric", "delay", "queue")


def read_sndlib(text: str, survey: Survey) -> None:
    survey.format = "SNDlib native"
    section, depth = "", 0
    for number, line in content_lines(text):
        line = line.partition("#")[0]
        words = re.findall(r"[()]|[^\s(),]+", line)
        if not words or line.startswith("?"):
            continue
        if depth == 0:
            if words[1:] not in (["("], ["(", ")"]):
                survey.fail(number, f"expected a section such as 'NODES (', not {quote(line)}")
            section = words[0]
            if section not in ("META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS"):
                survey.fail(number, f"the section {quote(section)} is not understood, and may hold nodes or links")
        elif section == "META" and (unit := re.fullmatch(r"unit\s*=\s*(\w+)\s*", line)):
            survey.settings["capacity_unit"] = unit[1]
        elif words != [")"] and section in ("NODES", "LINKS", "DEMANDS"):
            _add_sndlib_entry(survey, section, words, number)
        depth += words.count("(") - words.count(")")
    if depth:
        survey.fail(None, f"its section {quote(section)} is never closed; is the file cut short?")
    place_sndlib_nodes(survey, stated=False)


def _add_sndlib_entry(survey: Survey, section: str, words: list[str], line: int) -> None:
    has_pair = words[1:2] == ["("] and words[4:5] == [")"]
    if section == "NODES" and (len(words) == 1 or words[1:] == ["(", ")"] or (has_pair and len(words) == 5)):
        survey.add_node(words[0], dict(zip("xy", words[2:4], strict=True)) if has_pair else {}, line)
    elif section == "LINKS" and has_pair and len(words) >= 9:
        add_sndlib_link(survey, [words[at] for at in (2, 3, 5, 7, 8)], line)
    elif section == "DEMANDS" and has_pair and len(words) >= 7:
        survey.add_demand(words[2], words[3], words[6], line)
    else:
        survey.fail(line, f"{quote(' '.join(words))} is not an entry of the {section} section")


def add_sndlib_link(survey: Survey, cells: Sequence[str | None], line: int) -> None:
    source, target, capacity, routing_cost, setup_cost = cells
    # No capacity installed means that the link is still to be sized, not that it is closed.
    installed = capacity if plain_number(capacity) else None
    attributes = {"capacity": installed, "routing_cost": routing_cost, "setup_cost": setup_cost}
    survey.add_link(source, target, attributes, True, line)


def place_sndlib_nodes(survey: Survey, *, stated: bool) -> None:
    """Take x and y for longitude and latitude, if the file has `stated` so or they look it."""
    points = {}
    for node, attributes in survey.nodes.items():
        x, y = plain_number(attributes.get("x")), plain_number(attributes.get("y"))
        if x is not None and y is not None:
            points[node] = x, y
    if stated or is_on_earth(list(points.values())):
        for node, (x, y) in points.items():
            survey.nodes[node].update(longitude=x, latitude=y)


def read_brite(text: str, survey: Survey) -> None:
    survey.format = "BRITE"
    survey.settings["bandwidth_unit"] = "Mbps"
    section, promised = "", {}
    for number, line in content_lines(text):
        words = line.split()
        if heading := re.match(r"(Nodes|Edges):\s*\(\s*(\d{1,12})\s*\)", line):
            section = heading[1]
            promised[section] = int(heading[2])
        elif section == "Nodes":
            survey.add_node(words[0], {}, number)
        elif section == "Edges":
            if len(words) < 6:
                survey.fail(number, "expected an edge's id, from, to, length, delay and bandwidth")
            # BRITE writes -1 for what a model leaves open, such as the delay between two systems.
            cells = zip(("length", "delay", "bandwidth"), words[3:], strict=False)
            attributes = {name: cell for name, cell in cells if plain_number(cell) != -1}
            survey.add_link(words[1], words[2], attributes, words[-1] == "D", number)
    for name, found in (("Nodes", len(survey.nodes)), ("Edges", len(survey.links))):
        if name not in promised:
            survey.fail(None, f"has no '{name}:' section; is it cut short?")
        if found < promised[name]:
            survey.fail(None, f"announces {promised[name]:,} {name.lower()} but lists {found:,}; is it cut short?")


def read_ndnsim(text: str, survey: Survey) -> None:
    """ndnSIM took its layout from Abilene's map, which has units in its comments and a line for each direction."""
    start = re.search(r"(?m)^[ \t]*router[ \t]*$", text)
    skipped = text.count("\n", 0, start.start()) if start else 0  # ndnSIM passes over whatever comes before
    remarks = comments(text)
    stated = units_in_remarks("\n".join(remarks))
    survey.settings = {"bandwidth_unit": "bps", "delay_unit": "s"} | stated  # as ns-3 reads bare numbers
    survey.format = "ndnSIM"
    on_globe = any(re.search(r"(?i)\blat(?:itude)?\s+lon", remark) for remark in remarks)
    rows, section = [], "router"
    for number, line in content_lines(text):
        words = re.split(r"\s#", line)[0].split()
        if number <= skipped + 1:
            continue
        if (section, words) == ("router", ["link"]):
            section = "link"
        elif section == "router":  # unless the comments say otherwise, a position is for drawing
            point = dict(zip(("latitude", "longitude"), words[2:4] if on_globe else [], strict=False))
            survey.add_node(words[0], point, number)
        elif len(words) < 2:
            survey.fail(number, f"expected the two ends of a link, not {quote(line)}")
        else:
            rows.append((number, words))
    if section != "link":
        survey.fail(None, "has no 'link' section; is it cut short?")
    if stated and all(plain_number(words[2]) is not None for _, words in rows if words[2:]):
        _add_abilene_links(rows, remarks, survey)
    else:
        _add_ndnsim_links(rows, survey)


def _add_abilene_links(rows: list[tuple[int, list[str]]], remarks: list[str], survey: Survey) -> None:
    survey.format = "Abilene map"
    names = list(_NDNSIM_COLUMNS)
    for cells in map(headings, remarks):
        if rows and len(cells) == len(rows[0][1]) and any(found[1] for found in map(meaning, cells[2:]) if found):
            names = [(meaning(cell) or [cell])[0] for cell in cells[2:]]
    for number, words in rows:
        survey.add_link(words[0], words[1], dict(zip(names, words[2:], strict=False)), True, number)


def _add_ndnsim_links(rows: list[tuple[int, list[str]]], survey: Survey) -> None:
    values: dict[tuple[str, str], list[str]] = {}
    differing = []
    for number, (source, target, *cells) in rows:
        if (target, source) not in values:
            values[source, target] = cells
            survey.add_link(source, target, dict(zip(_NDNSIM_COLUMNS, cells, strict=False)), False, number)
        elif values[target, source] != cells:
            differing.append(number)
    if differing:
        more = f" and {len(differing) - 1:,} more" if differing[1:] else ""
        note(f"{survey.place(differing[0])}{more}: lists a link again in reverse; as in ndnSIM, only the first counts")
