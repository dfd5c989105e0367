"""Each construct of a format is either understood or refused, and a guess is checked."""

import itertools
import json
import math
import os
import random
import re

import networkx as nx
import pytest
from inputs.samples import TOPOLOGIES

from cachenet import InputError, inspect
from cachenet.errors import InputNote
from cachenet.io import limits
from cachenet.io.topologies import load_topology, survey_topology
from cachenet.io.topologies.ned.expressions import Value, formula

pytestmark = pytest.mark.filterwarnings("ignore::cachenet.errors.InputNote")

FAST = {"cost": 5, "bandwidth": 1e7}
ROUTERS = "router\na x 48.8 2.3\nb x 45.7 4.8\nlink\n"


def gml(edge):
    return f'graph [ node [ id 0 label "a" ] node [ id 1 label "b" ] edge [ source 0 target 1 {edge} ] ]'


def graphml(name, inside):
    key = f'<key id="k" for="edge" attr.name="{name}"/>'
    edge = f'<edge source="a" target="b">{inside}</edge>'
    return f'<graphml>{key}<graph><node id="a"/><node id="b"/>{edge}</graph></graphml>'


def node_link(**link):
    return json.dumps({"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": "a", "target": "b", **link}]})


def ned(connections, before="", parameters="", submodules="a: R; b: R;"):
    return (
        f"{before}\nnetwork N {{\n parameters: {parameters}\n submodules: {submodules}\n connections: {connections}\n}}"
    )


LINKS = [
    ("source,target,Bandwidth (Mbps),Delay (us)\na,b,80,5000\n", FAST),
    ("source,target,capacity [MB/s],latency_s\na,b,10,0.005\n", FAST),
    ("source,target,linkSpeedGbps,delayMs\na,b,0.08,5\n", FAST),
    ("source,target,capacity,capacity_unit,Cost (USD)\na,b,80,Mbps,5\n", FAST),
    ("source,target,delays,delay_min\na,b,5,1\n", {"cost": 5}),
    ("source target delay (us) bw(kbit/s)\na b 5000 80000\n", FAST),
    ("u v bandwidth_mbps delay\na b 80 5\n", FAST),
    ("# u v bandwidth(Mbps) delay(us)\na b 80 5000\n", FAST),
    ("# source target price\na b 5\n", {"cost": 5}),
    ("# capacities are in Mbps\na b 80\n", {"cost": 1, "bandwidth": 1e7}),
    ("# delays in us\nsource,target,delay\na,b,5000\n", {"cost": 5}),
    ("a b {'delay (us)': 5000, 'bandwidth': inf}\n", {"cost": 5}),
    ("source,target,bandwidth\na,b,inf\n", {"cost": 1}),
    (gml("bandwidth +INF delay 5"), {"cost": 5}),
    (gml("bandwidth NAN delay 5"), {"cost": 5}),
    (gml("bandwidth_Mbps 80 delay 5 graphics [ width 3 ]"), FAST),
    (graphml("Capacity (MB/s)", '<data key="k">10</data>'), {"cost": 1, "bandwidth": 1e7}),
    (graphml("bandwidth", '<data key="k">INF</data>'), {"cost": 1}),
    (node_link(bandwidth=math.inf, weight=5), {"cost": 5}),
    (node_link(properties={"bandwidth": "80Mbps", "delay": 5}), FAST),
    (f"Some words first.\ngraph of two\n{ROUTERS}a b 80Mbps 1 5ms # fast\n", FAST),
    (f"{ROUTERS}a b 80Mbps 1 5ms\nb a 1Mbps 1 9ms\n", FAST),
    (f"{ROUTERS}a b 40Mbps 1 5ms\na b 40Mbps 1 9ms\n", FAST),
    (f"{ROUTERS}#x y capacity(kbps) OSPF\na b 8 1\nb a 80000 5\n", FAST),
    (f"{ROUTERS}#x y delay(us) capacity(Mbps)\na b 5000 80\n", FAST),
    (
        ned(
            "a.g++ <--> C { delay = 2 * d + 1ms; } <--> b.g++;",
            "channel A extends ned.DatarateChannel { datarate = 80Mbps; delay = 1s; }\n"
            "channel B extends A {}\nchannel C extends B { parameters: delay = 2s; }",
            'double d @unit(s) = default(2ms); @display("a;b{"); @statistic[x](source=a(b); record=c);',
        ),
        FAST,
    ),
    (ned("a.g++ <--> { disabled = true; delay = 1ms; } <--> b.g++; a.o --> { delay = 5ms; } --> b.i;"), {"cost": 5}),
]


@pytest.mark.parametrize(("text", "expected"), LINKS)
def test_a_links_values(file, text, expected):
    assert load_topology(file(text)).edges["b", "a"] == pytest.approx(expected)


GRID = """
network Rows {
    parameters: int rows = default(2); int columns = 4;
    submodules: node[rows * columns]: Router { @display("p=1,2"); address = index; }
        clock: Clock; spare: Router if false;
    connections allowunconnected:
        for i=0..rows-1, for j=0..columns-1 {
            node[i*columns+j].g++ <--> node[i*columns+j+1].g++ if j != columns-1 && !(i < 0);
        }
}
network Grid extends Rows {
    rows = 3;
    connections:
        if rows > 1 {
            node[k].g++ <--> node[k+columns].g++ for k=0..sizeof(node)-columns-1;
        }
}
"""
TREE = ned("for i=1..n-1 { r[i].g++ <--> r[(i-1)/2].g++; }", "", "int n = 2^3 - 1;", "r[n]: R; idle: R;")
KITE = nx.Graph([(0, 1), (1, 2), (0, 2), (2, 3)])
SHAPES = [
    ("ccnSim NED", GRID, nx.grid_2d_graph(3, 4)),
    ("ccnSim NED", TREE, nx.disjoint_union(nx.balanced_tree(2, 2), nx.empty_graph(1))),
    ("Inet", "4 4\n0\t10\t20\n1\t7\t3\n2\t900\t4\n3\t5\t60\n0\t1\t17\n1\t2\t893\n0\t2\t890\n2\t3\t896\n", KITE),
    ("CAIDA AS relationships", "# source: x\n7|8|-1|bgp\n8|9|0|mlp\n7|9|-1|bgp\n9|10|-1|bgp\n", KITE),
    ("CAIDA AS relationships", "7 8 0\n8 9 -1\n9 8 1\n7 9 2\n9 10 -1\n", KITE),
    ("Matrix Market", "%%MatrixMarket matrix coordinate pattern symmetric\n% c\n4 4 4\n2 1\n3 2\n3 1\n4 3\n", KITE),
    ("edge list", "FromNodeId\tToNodeId\n0\t1\n1\t2\n0\t2\n2\t3\n", KITE),
]


@pytest.mark.parametrize(("format", "text", "expected"), SHAPES)
def test_shapes(file, format, text, expected):
    survey = survey_topology(file(text))
    graph = nx.Graph(link[:2] for link in survey.links)
    graph.add_nodes_from(survey.nodes)
    assert nx.is_isomorphic(graph, expected)
    assert inspect(file(text))["format"] == format


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{ROUTERS}a b 80Mbps\nb a 1Mbps\n", "line 6: lists a link again in reverse"),
        ("a b 5\n", "taken for an edge list of source, target and weight"),
        ("source,target,cost\na,b,5\nb,c,\n", "1 of 2 links have no cost"),
        ("source,target,max_capacity\na,b,5\n", "'max_capacity' is not used"),
    ],
)
def test_guesses_and_omissions_are_told(file, text, words):
    with pytest.warns(InputNote, match=words):
        load_topology(file(text))


REFUSED = [
    ("3 2\n0 1 1\n1 5 5\n2 9 9\n0 1 4\n", r"announces 3 nodes and 2 links, but 4 .*taken for: Inet"),
    ("4 3\n1 2\n2 3\n3 4\n", "counts of the nodes and links"),
    ("0 1 2\n1 2\n2 3\n", "lists of neighbours"),
    ("0: 1 2\n1: 0 2\n", "list of neighbours"),
    ("0 1 1\n1 0 1\n1 1 0\n", "adjacency matrix"),
    ("1 -- 2\n2 -- 3\n", "has a sign"),
    ("1 Paris\n2 Lyon\n#\n1 2\n", "table of nodes"),
    ("# nodes\n0 10 20\n1 30 40\n# links\n0 1 5\n", "table of nodes"),
    ('*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2\n', "Pajek"),
    ("graph G {\n a -- b\n}\n", "Graphviz"),
    ("7|8|-1\n8|9|5\n", "line 2: expected AS"),
    ("source,target,bandwidth (Erlang)\na,b,5\n", "is not a bandwidth"),
    (gml("delay +INF"), "is not a delay"),
    (gml("bandwidth 1 bandwidth 2"), "more than one 'bandwidth'"),
    (gml('bandwidth [ value 1 unit "Gbps" ]'), "no single 'bandwidth'"),
    ("graph [ node [ id 0 graph [ node [ id 1 ] ] ] ]", "'graph' inside this node"),
    (graphml("delay", '<data key="k"><value>4</value></data>'), "no single 'delay'"),
    (graphml("delay", "<graph><locator/></graph>"), "'locator' inside 'graph'"),
    (node_link(delay=[1, 2]), "no single 'delay'"),
    (TOPOLOGIES["SNDlib native"] + "MORE_LINKS (\n)\n", "'MORE_LINKS' is not understood"),
    (ned("a.g++ <--> Eth100M <--> b.g++;"), "'Eth100M', which is not in this file"),
    (ned("a.g++ <--> b.g++;").replace("N {", "N extends Other {"), "'Other', which is not in this file"),
    (ned("a.g++ <--> A <--> b.g++;", "channel A extends B {} channel B extends A {}"), "extends itself"),
    (ned("a.g++ <--> { datarate = uniform(1Mbps, 2Mbps); } <--> b.g++;"), "is not a bandwidth"),
    (ned("a.g++ <--> b.g++ if uniform(0, 1) < 0.5;"), "cannot work out"),
    (ned("a.g++ <--> b.g++ if x > 0;", "", "int x = y; int y = x;"), "cannot work out"),
    (ned("a.g++ <--> b.g++;", "", "**.delay = 5ms;"), "may change channels"),
    (ned("a.g++ <--> { @reconnect; } <--> b.g++;"), "changes a connection"),
    (ned("a.g++ <--> c.g++;"), "there is no c"),
    (ned("a.g++ <--> b.g++;", "module R { submodules: x: S; y: S; connections: x.g <--> y.g; }"), "inside it"),
    (ned("a.g++ <--> b.g++;", "network M {}"), "2 networks"),
]


@pytest.mark.parametrize(("text", "cause"), REFUSED)
def test_what_is_not_understood_is_refused(file, text, cause):
    with pytest.raises(InputError, match=cause):
        load_topology(file(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [("-7/2", -3), ("-7%3", -1), ("7/2.0", 3.5), ("1+2*3^2", 19), ("8-2-1", 5), ("1>2||2==2?4:5", 4), ("0&&1/0", 0)],
)
def test_ned_computes_as_c_does(text, expected):
    assert formula(text)(None) == Value(expected)


ROUNDS = int(os.environ.get("CACHENET_DAMAGE_ROUNDS", "25"))
SAMPLES = [*TOPOLOGIES.values(), *(text for text, _ in LINKS + REFUSED), *(text for _, text, _ in SHAPES)]
WORD = re.compile(r"\w+|\s+|.")
ODD_WORDS = ["-1", "0", "1e999", "9" * 5000, "nan", "inf", "²", "٣", "\0", "İ", "ſ", "null", "[]", "{}", "\n", "\x1c"]  # noqa: RUF001


@pytest.mark.parametrize("seed", range(4))
def test_words_swapped_between_files_give_a_graph_or_a_refusal(file, monkeypatch, seed):
    """Unlike damage to bytes, this often keeps a file's syntax, and so reaches what comes after parsing."""
    monkeypatch.setattr(limits, "TOPOLOGY_PARTS", 2000)
    rng, outcomes = random.Random(seed), set()
    everyones = sorted({word for text in SAMPLES for word in WORD.findall(text)})
    for text in itertools.islice(itertools.cycle(SAMPLES), 5 * ROUNDS):
        words = WORD.findall(text)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(words) + 1)
            words[at : at + rng.randrange(3)] = [rng.choice(rng.choice([words, everyones, ODD_WORDS]))]
        path = file("".join(words))
        try:
            graph = load_topology(path)
        except InputError as error:
            assert str(path) in str(error)
            outcomes.add("refused")
        else:
            assert all(0 <= link["cost"] < 1e61 and link.get("bandwidth", 1) > 0 for link in graph.edges.values())
            outcomes.add("read")
    assert outcomes == {"read", "refused"}
