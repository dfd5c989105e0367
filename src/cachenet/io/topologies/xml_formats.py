"""GraphML and SNDlib's XML."""

from __future__ import annotations

from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from cachenet.errors import quote
from cachenet.io import limits
from cachenet.io.topologies.attributes import meaning
from cachenet.io.topologies.sections import add_sndlib_link, place_sndlib_nodes
from cachenet.io.topologies.survey import Survey, tidy

_LINE = " line"  # no attribute of the file can have this name
_GRAPHML_PARTS = {"graphml": ["graph"], "graph": ["node", "edge"], "node": ["graph"], "edge": ["graph"]}


def read_xml(text: str, survey: Survey) -> None:
    root = _parse(text, survey)
    if root.tag == "graphml":
        _read_graphml(root, survey)
    elif root.find("networkStructure") is not None:
        _read_sndlib(root, survey)
    else:
        survey.fail(None, f"is XML with the root {quote(root.tag)}, which is neither GraphML nor an SNDlib network")


def _parse(text: str, survey: Survey) -> Element:
    """A tree without namespace prefixes, whose elements know their lines."""
    parser, builder, depth = expat.ParserCreate(), TreeBuilder(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > limits.NESTING:
            survey.fail(parser.CurrentLineNumber, f"is nested deeper than the limit of {limits.NESTING} levels")
        builder.start(tag.rpartition(":")[2], {**attributes, _LINE: str(parser.CurrentLineNumber)})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse_entity(*_: Any) -> None:
        survey.fail(parser.CurrentLineNumber, "declares an XML entity; none is allowed, as it can expand without limit")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, refuse_entity
    try:
        parser.Parse(text.lstrip(" "), True)
    except expat.ExpatError as error:
        survey.fail(error.lineno, f"not valid XML: {expat.ErrorString(error.code)}")
    return builder.close()


def _line(element: Element) -> int:
    return int(element.attrib[_LINE])


def _text(element: Element, path: str) -> str | None:
    return (element.findtext(path) or "").strip() or None


def _read_graphml(root: Element, survey: Survey) -> None:
    survey.format = "GraphML"
    graphs, keys = root.findall("graph"), root.findall("key")
    if len(graphs) != 1:
        survey.fail(None, f"holds {len(graphs)} graphs, not one")
    names = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}
    survey.read_headings(names[key.get("id")] for key in keys if key.get("for", "all") in ("edge", "all"))
    defaults = {
        tag: {names[key.get("id")]: _text(key, "default") for key in keys if key.get("for", "all") in (tag, "all")}
        for tag in ("graphml", "graph", "node", "edge")
    }

    def attributes(element: Element) -> dict[str, Any]:
        stated = {}
        for data in element.findall("data"):
            name = names.get(data.get("key"), data.get("key", ""))
            if element.tag == "edge" and meaning(name) and (len(data) or name in stated):
                survey.fail(_line(data), f"this edge has no single {quote(name)}")
            stated[name] = _text(data, ".")
        drawn = {"label": _text(element, "data//NodeLabel")}  # where yEd keeps the name
        return tidy(drawn) | tidy(defaults[element.tag]) | tidy(stated)

    survey.settings = attributes(root) | attributes(graphs[0])
    _refuse_strangers(root, survey)
    for graph in graphs[0].iter("graph"):
        by_default = "true" if graph.get("edgedefault") == "directed" else "false"
        for node in graph.findall("node"):
            survey.add_node(node.get("id"), attributes(node), _line(node))
        for edge in graph.findall("edge"):
            one_way = edge.get("directed", by_default) in ("true", "1")
            survey.add_link(edge.get("source"), edge.get("target"), attributes(edge), one_way, _line(edge))


def _refuse_strangers(element: Element, survey: Survey) -> None:
    for child in element:
        if child.tag == "hyperedge":
            survey.fail(_line(child), "has a hyperedge; replace it with a node and links")
        if child.tag in _GRAPHML_PARTS[element.tag]:
            _refuse_strangers(child, survey)
        elif child.tag not in ("desc", "key", "data", "port"):
            cause = f"{quote(child.tag)} inside {quote(element.tag)} is not understood, and may hold nodes or links"
            survey.fail(_line(child), cause)


def _read_sndlib(root: Element, survey: Survey) -> None:
    survey.format = "SNDlib XML"
    survey.settings = tidy({"capacity_unit": _text(root, "meta/unit")})
    for path, tags in (("", ("nodes", "links")), ("/nodes", ("node",)), ("/links", ("link",))):
        for stranger in (child for child in root.findall(f"networkStructure{path}/*") if child.tag not in tags):
            survey.fail(_line(stranger), f"{quote(stranger.tag)} is not understood, and may hold nodes or links")
    for node in root.findall("networkStructure/nodes/node"):
        position = {"x": _text(node, "coordinates/x"), "y": _text(node, "coordinates/y")}
        survey.add_node(node.get("id"), position, _line(node))
    if root.find("networkStructure/nodes[@coordinatesType='pixel']") is None:
        place_sndlib_nodes(survey, stated=root.find(".//nodes[@coordinatesType='geographical']") is not None)
    for link in root.findall("networkStructure/links/link"):
        paths = ("source", "target", "preInstalledModule/capacity", "routingCost", "setupCost")
        add_sndlib_link(survey, [_text(link, path) for path in paths], _line(link))
    for demand in root.findall("demands/demand"):
        survey.add_demand(_text(demand, "source"), _text(demand, "target"), _text(demand, "demandValue"), _line(demand))
