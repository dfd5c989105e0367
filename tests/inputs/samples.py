"""One small network and one short log, written out in every format that is read."""

import json
import struct
from datetime import UTC, datetime

# A triangle 0-1-2 with a tail 2-3.
LINKS = [("0", "1"), ("1", "2"), ("0", "2"), ("2", "3")]


def each_link(form):
    return "".join(form.format(*ends, number=number) for number, ends in enumerate(LINKS))


def each_node(form):
    return "".join(form.format(node, x=2.5 + node, y=48.5) for node in range(4))


TOPOLOGIES = {
    "GML": 'Creator "x"\ngraph [\n# a comment\n'
    + each_node("  node [ id {0} Longitude {x} Latitude {y} graphics [ w 3 ] ]\n")
    + each_link('  edge [ source {} target {} LinkLabel "a [b]" ]\n')
    + "]\n",
    "GraphML": '<?xml version="1.0"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    '<key id="d" for="edge" attr.name="delay"><default>5ms</default></key><graph edgedefault="undirected">\n'
    + each_node('<node id="{0}"/>\n')
    + each_link('<edge source="{}" target="{}"/>\n')
    + "</graph></graphml>\n",
    "node-link JSON": json.dumps(
        {
            "graph": {"stats": {}, "demands": {"0": {"1": 2}}},
            "nodes": [{"id": node, "pos": [node + 0.5, 1]} for node in range(4)],
            "links": [{"source": int(one), "target": int(other), "weight": 2} for one, other in LINKS],
        }
    ),
    "edge list": "Source;Target;Delay\n" + each_link("{};{};1,5\n"),
    "SNDlib native": "?SNDlib native format; type: network; version: 1.0\nMETA (\n unit = MBITPERSEC\n)\nNODES (\n"
    + each_node("  {0} ( {x} {y} )\n")
    + ")\nLINKS (\n"
    + each_link("  L{number} ( {} {} ) 80.00 0.00 3.00 0.00 ( 40.00 3290.00 )\n")
    + ")\nDEMANDS (\n  D1 ( 0 3 ) 1 7.00 UNLIMITED\n  D2 ( 1 0 ) 1 2.00 UNLIMITED\n)\n"
    + "ADMISSIBLE_PATHS (\n  D1 (\n    P_0 ( L2 L3 )\n  )\n)\n",
    "SNDlib XML": '<network xmlns="http://sndlib.zib.de/network"><meta><unit>MBITPERSEC</unit></meta>\n'
    '<networkStructure><nodes coordinatesType="geographical">\n'
    + each_node('<node id="{0}"><coordinates><x>{x}</x><y>{y}</y></coordinates></node>\n')
    + "</nodes><links>\n"
    + each_link(
        "<link><source>{}</source><target>{}</target>"
        "<preInstalledModule><capacity>80</capacity></preInstalledModule></link>\n"
    )
    + "</links></networkStructure><demands>\n"
    "<demand><source>0</source><target>3</target><demandValue>7</demandValue></demand>\n"
    "<demand><source>1</source><target>0</target><demandValue>2</demandValue></demand></demands></network>\n",
    "Rocketfuel map": "0 @Oslo,+Norway + bb\t(2) &1 -> <1> <2> =a.example r0\n"
    "1 @? \t(2) -> <0> <2>  =b.example! r0\n2 @Rome + \t(9) -> <0> <1> <3>  =c r0\n3 @Rome (1) ->   =d r1\n",
    "BRITE": "Topology: ( 4 Nodes, 4 Edges )\nModel (1 - RTWaxman):  4 1000 100\0\n\nNodes: ( 4 )\n"
    + each_node("{0}\t313\t828\t2\t2\t-1\tRT_NODE\n")
    + "\nEdges: ( 4 )\n"
    + each_link("{number}\t{}\t{}\t600.0\t2.0\t80.0\t-1\t-1\tE_RT\tU\n"),
    "ndnSIM": "# a comment\n\nrouter\n" + each_node("{0} NA 1 2\n") + "link\n" + each_link("{} {} 80Mbps 7 5ms 20\n"),
    "ccnSim NED": "package networks;\nnetwork kite extends base_network{\n parameters:\n  n = 4; // nodes\n"
    " types:\n  channel C extends ned.DatarateChannel{ datarate = 80Mbps; delay = 5ms; }\n"
    " connections allowunconnected:\n  for i = 0..n-2{\n   node[i].face++ <--> C <--> node[i+1].face++;\n  }\n"
    "  node[0].face++ <--> { delay = 0.007s; } <-->node[2].face++;\n}\n",
}

START = 1_700_000_000
REQUESTS = [(0, "1", 100), (2, "2", 250), (5, "1", 100), (9, "3", 7), (10, "1", 100)]  # seconds, item, size


def each_request(form):
    return "".join(
        form.format(seconds=START + time, at=datetime.fromtimestamp(START + time, UTC), item=item, size=size)
        for time, item, size in REQUESTS
    ).encode()


LOGS = {
    "common": each_request('192.0.2.1 - - [{at:%d/%b/%Y:%H:%M:%S} +0000] "GET {item} HTTP/1.0" 200 {size}\n'),
    "combined": each_request(
        '2001:db8::1 - jo doe [{at:%d/%b/%Y:%H:%M:%S} +0000] "GET {item} HTTP/2.0" 200 {size} "-" "a \\"b\\" 404 9"\r\n'
    ),
    "squid": each_request("{seconds}.000    12 192.0.2.1 TCP_MISS/200 {size} GET {item} - HIER_DIRECT/h text/html\n"),
    "cloudfront": b"#Version: 1.0\n#Fields: date time sc-bytes c-ip cs-method cs-uri-stem sc-status cs-uri-query\n"
    + each_request("{at:%Y-%m-%d\t%H:%M:%S}\t{size}\t192.0.2.1\tGET\t{item}\t200\t-\n"),
    "w3c": b"#Date: 14-Nov-2023 00:00:00\n#Fields: time cs(User-Agent) cs-method cs-uri bytes\n"
    + each_request('{at:%H:%M:%S} "a ""b"" c" GET "{item}" {size}\n'),
    "caddy": each_request(
        '{{"ts": {seconds}.0, "request": {{"method": "GET", "uri": "{item}"}}, "status": 200, "size": {size}}}\n'
    ),
    "nginx json": each_request(
        '{{"time_iso8601": "{at:%Y-%m-%dT%H:%M:%S}+00:00", "request": "GET {item} HTTP/1.1", '
        '"body_bytes_sent": "{size}"}}\n'
    ),
    "csv": b"Timestamp,URL,Bytes\n" + each_request("{seconds}000,{item},{size}\n"),
    "spreadsheet": (
        "Export\r\n\r\nDate;Time;Object;Size\r\n" + each_request("{at:%Y-%m-%d;%H:%M:%S};{item};{size},0\r\n").decode()
    ).encode("utf-16"),
    "webcachesim": each_request("{seconds} {item} {size}\n"),
    "oracleGeneral": b"".join(struct.pack("<IQIq", START + time, int(item), size, -1) for time, item, size in REQUESTS),
}
