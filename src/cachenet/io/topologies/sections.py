"""Text formats with a section of nodes and one of links: SNDlib's native format, BRITE and ndnSIM."""

from __future__ import annotations

import re
from collections.abc import Sequence

from cachenet.errors import quote
from cachenet.io.topologies.survey import Survey, content_lines, is_on_earth
from cachenet.units import plain_number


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
    survey.format = "ndnSIM"
    survey.settings.update(bandwidth_unit="bps", delay_unit="s")  # as ns-3 reads bare numbers
    section = ""
    for number, line in content_lines(text):
        words = line.split()
        if (section, line) in (("", "router"), ("router", "link")):
            section = line
        elif section == "router":
            survey.add_node(words[0], {}, number)  # its position is for drawing
        elif len(words) < 2:
            survey.fail(number, f"expected the two ends of a link, not {quote(line)}")
        else:
            attributes = dict(zip(("bandwidth", "metric", "delay", "queue"), words[2:], strict=False))
            survey.add_link(words[0], words[1], attributes, True, number)
    if section != "link":
        survey.fail(None, "has no 'link' section; is it cut short?")
