"""One small network and one short log, written out in every format that is read."""

import io
import json
import re
import struct
import tarfile
import zipfile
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


# Seconds, method, URL, status and size. Five are GETs with status 200.
EVENTS = [
    (0, "GET", "/a.jpg", 200, 1000),
    (2, "GET", "/b.jpg?v=1", 200, 2500),
    (3, "POST", "/form", 200, 50),
    (5, "GET", "/a.jpg", 200, 1000),
    (6, "GET", "/gone", 404, 30),
    (9, "GET", "/c.jpg", 200, 700),
    (10, "GET", "/a.jpg", 200, 1000),
]


def served(layout):
    """The events in a layout, whose lines but the last are a header. Two clients take turns."""
    *lines, layout = layout.split("\n")
    for n, (second, method, url, status, size) in enumerate(EVENTS):
        at, (path, _, query) = datetime(2024, 3, 14, 10, 0, second, tzinfo=UTC), url.partition("?")
        values = {"n": n, "ip": f"192.0.2.{n % 2 + 1}", "method": method, "status": status, "size": size}
        values |= {"url": url, "path": path, "key": path[1:], "query": query or "-"}
        values |= {"quoted": f'"{url}"' if query else url, "op": "GetObject" if method == "GET" else "PutObject"}
        values |= {"clf": f"{at:%d/%b/%Y:%H:%M:%S %z}", "iso": f"{at:%Y-%m-%dT%H:%M:%S}", "second": f"{at:%S}"}
        values["unix"] = int(at.timestamp())
        lines.append(re.sub(r"<(\w+)>", lambda match, values=values: str(values[match[1]]), layout))
    return "\n".join(lines) + "\n"


def archive(kind, members):
    data = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as packed:
            for name, content in members.items():
                packed.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    else:
        with tarfile.open(fileobj=data, mode=f"w:{kind.removeprefix('tar')}") as packed:
            for name, content in members.items():
                entry = tarfile.TarInfo(name)
                entry.size = len(content)
                packed.addfile(entry, io.BytesIO(content))
    return data.getvalue()


SERVERS = {
    "Squid": "<unix>.123 12 <ip> TCP_MISS/<status> <size> <method> http://ex.org<url> - DIRECT/ex.org image/jpeg",
    "Squid with dates": "<clf> 12 <ip> TCP_MISS/<status> <size> <method> http://ex.org<url> - DIRECT/ex.org image/jpeg",
    "Varnish": '<ip> - - [<clf>] "<method> http://ex.org<url> HTTP/1.1" <status> <size> "-" "curl"',
    "ingress-nginx": '<ip> - - [<clf>] "<method> <url> HTTP/1.1" <status> <size> "-" "curl" 80 0.001 '
    "[default-web-80] [] 10.0.0.1:80 12 0.001 200 abc",
    "HAProxy": "Mar 14 10:00:<second> lb haproxy[1]: <ip>:3331 [14/Mar/2024:10:00:<second>.655] fe~ be/s1 "
    '10/0/30/69/109 <status> <size> - - ---- 1/1/1/1/0 0/0 {a.eu} {} "<method> <url> HTTP/1.1"',
    "Envoy": '[<iso>.310Z] "<method> <url> HTTP/2" <status> - 154 <size> 226 100 "<ip>" "curl" "id" "ex.org" '
    '"tcp://10.0.2.1:80"',
    "Nginx Proxy Manager": '[<clf>] - <status> <status> - <method> https ex.org "<url>" [Client <ip>] [Length '
    '<size>] [Gzip -] [Sent-to a] "curl" "-"',
    "Amazon S3": 'owner bkt [<clf>] <ip> - REQ<n> REST.<method>.OBJECT <key> "<method> /bkt<url> HTTP/1.1" <status> '
    '- <size> <size> 7 6 "-" "curl" - abc= SigV4',
    "Amazon ALB": "https <iso>.186641Z app/lb/1 <ip>:2817 10.0.0.1:80 0.0 0.001 0.0 <status> <status> 34 <size> "
    '"<method> https://ex.org:443<url> HTTP/1.1" "curl" - - arn "Root=1"',
    "Amazon ELB": "<iso>.1Z lb <ip>:2817 10.0.0.1:80 0.1 0.1 0.1 <status> <status> 0 <size> "
    '"<method> http://ex.org:80<url> HTTP/1.1" "curl" - -',
    "Istio": '[<iso>.310Z] "<method> <url> HTTP/1.1" <status> - via_upstream - "-" 0 <size> 4 4 "<ip>" "curl" "id" '
    '"ex.org" "10.0.2.1:80" inbound',
    "Azure Storage": '1.0;<iso>.1234567Z;<op>;Success;<status>;17;16;anonymous;;acct;blob;"https://ex.org<url>";'
    '"/acct<path>";id;0;<ip>:4362;2014-02-14;283;0;354;<size>;0;;',
    "IIS": "<ip>, -, 03/14/24, 10:00:<second>, W3SVC2, WEB, 10.0.0.1, 45, 163, <size>, <status>, 0, <method>, <path>, "
    "<query>,",
    "Docker Compose": 'web-1  | <ip> - - [<clf>] "<method> <url> HTTP/1.1" <status> <size> "-" "curl"',
    "Kubernetes": '<iso>.1Z stdout F {"ts":<unix>,"ip":"<ip>","method":"<method>","uri":"<url>","status":<status>,'
    '"size":<size>}',
    "Alibaba CDN": '[<clf>] <ip> - 1542 "-" "<method> http://ex.org<url>" <status> 191 <size> MISS "curl" "text/html"',
    "OpenStack Swift": "<ip> <ip> 14/Mar/2024/10/00/<second> <method> /v1/a<url> HTTP/1.0 <status> - curl tk - "
    "<size> - tx1 - 0.01 - - <unix>.1 <unix>.2 0",
    "Cloudflare": '{"ClientIP":"<ip>","ClientRequestHost":"ex.org","ClientRequestMethod":"<method>",'
    '"ClientRequestURI":"<url>","EdgeEndTimestamp":<unix>100000000,"EdgeResponseBytes":<size>,'
    '"EdgeResponseStatus":<status>,"EdgeStartTimestamp":<unix>000000000,"RayID":"a<n>"}',
    "Akamai DataStream": '{"version":1,"cp":"123","reqId":"a<n>","reqTimeSec":"<unix>.123","bytes":"<size>",'
    '"cliIP":"<ip>","statusCode":"<status>","proto":"HTTPS","reqHost":"ex.org","reqMethod":"<method>",'
    '"reqPath":"<key>","reqPort":"443","rspContentLen":"<size>","objSize":"<size>","totalBytes":"9999",'
    '"queryStr":"<query>"}',
    "Google Cloud CDN": '{"httpRequest":{"requestMethod":"<method>","requestUrl":"https://ex.org<url>",'
    '"requestSize":"99","status":<status>,"responseSize":"<size>","remoteIp":"<ip>","serverIp":"10.0.0.1",'
    '"latency":"0.1s"},"insertId":"a<n>","jsonPayload":{"@type":"x","statusDetails":"response_from_cache"},'
    '"receiveTimestamp":"2024-03-14T11:00:00Z","timestamp":"<iso>.5Z","severity":"INFO"}',
    "Azure Application Gateway": '{"timeStamp":"<iso>+00:00","resourceId":"/SUB/X",'
    '"operationName":"ApplicationGatewayAccess","category":"ApplicationGatewayAccessLog",'
    '"properties":{"instanceId":"appgw_2","clientIP":"<ip>","httpMethod":"<method>",'
    '"originalRequestUriWithArgs":"<url>","requestUri":"<path>","requestQuery":"<query>","httpStatus":<status>,'
    '"receivedBytes":184,"sentBytes":<size>,"timeTaken":0.03,"serverStatus":"200","host":"ex.org"}}',
    "Elastic Common Schema": '{"@timestamp":"<iso>.000Z","source":{"ip":"<ip>"},'
    '"http":{"request":{"method":"<method>"},"response":{"status_code":<status>,"body":{"bytes":<size>}}},'
    '"url":{"original":"<url>"},"host":{"name":"web1"},"log":{"file":{"path":"/var/log/a.log"},"offset":<n>}}',
    "MinIO": '{"version":"1","time":"<iso>.1Z","api":{"name":"<op>","bucket":"b","object":"<key>","status":"OK",'
    '"statusCode":<status>,"rx":0,"tx":<size>},"remotehost":"<ip>","requestID":"a<n>"}',
    "Edgecast": "#Fields: timestamp time-taken c-ip filesize s-ip s-port sc-status sc-bytes cs-method cs-uri-stem - "
    "rs-duration rs-bytes c-referrer c-user-agent customer-id x-ec_custom-1\n<unix> 0 <ip> <size> 10.0.0.1 80 "
    'TCP_HIT/<status> <size> <method> http://ex.org<url> - 0 500 "-" "curl x" 1 "-"',
    "Zeek": "#separator \\x09\n#fields\tts\tuid\tid.orig_h\tmethod\thost\turi\trequest_body_len\tresponse_body_len\t"
    "status_code\n#types\ttime\tstring\taddr\tstring\tstring\tstring\tcount\tcount\tcount\n<unix>.1\tC<n>\t<ip>\t"
    "<method>\tex.org\t<url>\t0\t<size>\t<status>",
    "LTSV": "time:[<clf>]\thost:<ip>\treq:<method> <url> HTTP/1.1\tstatus:<status>\tsize:<size>\treferer:-\tua:curl",
    "Heroku": '<iso>.123456+00:00 heroku[router]: at=info method=<method> path="<url>" host=ex.org request_id=abc '
    'fwd="<ip>" dyno=web.1 connect=0ms service=3ms status=<status> bytes=<size> protocol=https',
    "a duration before the size": '<ip> - - [<clf>] "<method> <url> HTTP/1.1" <status> 0.012 <size> "-" "curl"',
    "a host after the time": '<ip> - - [<clf>] ex.org "<method> <url> HTTP/1.1" <status> <size> "-" "curl"',
    "tabs without a header": "<unix>.123\t<ip>\t0.001\t<status>\t<size>\t<method>\thttps\tex.org\t<url>\t99\tFRA2\tabc",
    "commas without a header": "<unix>,<ip>,<method>,<url>,<status>,<size>",
    "unusual names": "when,who,verb,what,rc,octets\n<iso>,<ip>,<method>,<url>,<status>,<size>",
    "a leading virtual host": 'ex.org <ip> - - [<clf>] "<method> <url> HTTP/1.1" <status> <size> "-" "curl"',
    "LanCache": '[steam] <ip> / - - - [<clf>] "<method> <url> HTTP/1.1" <status> <size> "-" "curl" "HIT" "ex.org" "-"',
    "through syslog": 'Mar 14 10:00:<second> web nginx: <ip> - - [<clf>] "<method> <url> HTTP/1.1" <status> <size> '
    '"-" "curl"',
    "logfmt": "time=<iso>Z client=<ip> method=<method> url=<quoted> status=<status> bytes=<size>",
    "a request line under any name": '{"at":"<iso>Z","peer":"<ip>","line":"<method> <url> HTTP/1.1","code":<status>,'
    '"bytes":<size>}',
}
