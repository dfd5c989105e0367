"""Make a usable graph of a survey, and say what had to be done."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable

import networkx as nx

from cachenet.errors import note, quote
from cachenet.io.topologies.costs import link_bandwidths, link_costs, position
from cachenet.io.topologies.survey import Survey
from cachenet.units import plain_number


def repair(survey: Survey, cost: str | None) -> nx.DiGraph:
    """A graph with unique names and one link each way between neighbours. It may be in several parts."""
    names = node_names(survey)
    links = [link for link in survey.links if link.source != link.target]
    if loops := len(survey.links) - len(links):
        note(f"{survey.source}: dropped {counted(loops, 'link')} from a node to itself")
    measure, costs = link_costs(survey, links, cost)
    graph = nx.DiGraph(name=survey.source, format=survey.format, cost=measure)
    has_matrix = any("matrix_total" in attributes for attributes in survey.nodes.values())
    for node, attributes in survey.nodes.items():
        graph.add_node(names[node])
        if point := position(attributes):
            graph.nodes[names[node]].update(longitude=point[0], latitude=point[1])
        if has_matrix:
            graph.nodes[names[node]]["demand"] = plain_number(attributes.get("matrix_total")) or 0.0

    merged: dict[tuple[str, str], tuple[float, float]] = {}
    parallel = set()
    for link, link_cost, bandwidth in zip(links, costs, link_bandwidths(survey, links), strict=True):
        ends = names[link.source], names[link.target]
        for way in [ends] if link.one_way else [ends, ends[::-1]]:
            if way in merged:
                parallel.add(frozenset(way))
            cheapest, total = merged.get(way, (math.inf, 0.0))
            merged[way] = min(cheapest, link_cost), total + bandwidth
    if parallel:
        note(
            f"{survey.source}: merged the parallel links of {counted(len(parallel), 'pair')} of nodes, "
            "with the cheapest cost and the summed bandwidth"
        )
    mirrored = {way[::-1]: values for way, values in merged.items() if way[::-1] not in merged}
    for way, (link_cost, bandwidth) in (merged | mirrored).items():
        graph.add_edge(*way, cost=link_cost, **({"bandwidth": bandwidth} if bandwidth < math.inf else {}))
    return graph


def node_names(survey: Survey) -> dict[str, str]:
    """Each node's label, or else its id, made unique and fit for paths."""
    given = {node: str(data.get("label", data.get("name", ""))).strip() or node for node, data in survey.nodes.items()}
    labels = {node: _fit(label) for node, label in given.items()}
    if changed := [label for label in given.values() if ">" in label or "|" in label]:
        note(f"{survey.source}: '>' and '|' separate the nodes of paths, so they became '_' in {some(changed)}")
    uses = Counter(labels.values())
    names, taken, renamed = {}, set(uses), []
    for node, label in labels.items():
        if uses[label] > 1:
            while label in taken:
                label = f"{label}_{_fit(node)}"
            taken.add(label)
            renamed.append(label)
        names[node] = label
    if renamed:
        note(f"{survey.source}: {len(renamed):,} nodes share a label, so their ids were added: {some(renamed)}")
    return names


def _fit(name: str) -> str:
    return " ".join(re.sub("[>|\0\ud800-\udfff]", "_", name).split())


def keep_largest_part(graph: nx.DiGraph) -> nx.DiGraph:
    return keep_nodes(graph, max(nx.weakly_connected_components(graph), key=len), "the largest part")


def keep_nodes(graph: nx.DiGraph, kept: Collection[str], what: str) -> nx.DiGraph:
    if dropped := [node for node in graph if node not in kept]:
        note(
            f"{graph.name}: is in {nx.number_weakly_connected_components(graph):,} separate parts; "
            f"kept {what} ({counted(len(kept), 'node')}) and dropped {some(dropped)}"
        )
        graph.remove_nodes_from(dropped)
    return graph


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(names: Iterable[str], shown: int = 3) -> str:
    """A few names for a message, and how many more there are."""
    names = list(names)
    return ", ".join(map(quote, names[:shown])) + (f" and {len(names) - shown:,} more" if len(names) > shown else "")
