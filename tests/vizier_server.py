"""A loopback VizieR that answers cone searches in the real service's VOTable layout."""

import contextlib
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
from astropy.coordinates import angular_separation

_HEAD = """<?xml version="1.0" encoding="UTF-8"?>
<VOTABLE version="1.4" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
  xmlns="http://www.ivoa.net/xml/VOTable/v1.3">
 <DESCRIPTION>
   VizieR Astronomical Server
 </DESCRIPTION>
<!-- VOTable description -->
<INFO ID="VERSION" name="votable-version" value="1.99+ (14-Oct-2013)"/>
<INFO ID="MaxTuples" name="-out.max" value="unlimited"/>
<RESOURCE ID="yCat" name="{source}" type="results">
  <COOSYS ID="J2000" system="eq_FK5" equinox="J2000"/>
  <COOSYS ID="B1950" system="eq_FK4" equinox="B1950"/>
  <TABLE name="{source}">
"""
_COMPUTED = """\
    <FIELD name="_RAJ2000" ucd="pos.eq.ra" ref="J2000" datatype="double" unit="deg"/>
    <FIELD name="_DEJ2000" ucd="pos.eq.dec" ref="J2000" datatype="double" unit="deg"/>
"""
_TAIL = """</TABLE>
<INFO name="matches" value="{count}">matching records</INFO>
{info}</RESOURCE>
</VOTABLE>
"""


def grid(south, north, step=0.5, ra=(140, 160)):
    """Sources on a grid, as arrays of right ascension and declination."""
    ticks = np.arange(ra[0], ra[1], step), np.arange(south + step / 2, north, step)
    return tuple(axis.ravel() for axis in np.meshgrid(*ticks))


def table(positions, **columns):
    """An entry of `Vizier.tables`. Each column is (unit, values), and its values repeat."""
    size = len(positions[0])
    return *positions, {k: (unit, np.resize(v, size).tolist()) for k, (unit, v) in columns.items()}


def scatter(ra, dec, half_width, count):
    """Random sources in a box, rounded as the server sends them."""
    steps = np.random.default_rng(1).uniform(-half_width, half_width, (2, count))
    return ((ra + steps[0] / np.cos(np.radians(dec))) % 360).round(5), (dec + steps[1]).round(5)


class Vizier(ThreadingHTTPServer):
    """`tables` maps a table's id to (ra, dec, {name: (unit, values)}).

    Each entry of `faults` spoils one reply, in turn. `queries` records what was asked. A reply of
    over `most_rows` silently lacks its northern half, or with `keeps` = 0 all its rows.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.tables, self.faults, self.queries, self.canned = {}, [], [], None
        self.files = {}  # by name, for the server to act as an archive too
        self.most_rows, self.keeps = np.inf, 0.5
        self.closing = threading.Event()
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def votable(self, query, fault):
        ra, dec, columns = self.tables.get(query["-source"], ([], [], {}))
        centre = np.radians(np.array(re.findall(r"[-+]?[\d.]+", query["-c"]), float))
        distance = np.degrees(angular_separation(np.radians(ra), np.radians(dec), *centre))
        wanted = distance <= float(query["-c.rd"])
        for name in set(query) & set(columns):
            sign, limit = {">": 1, "<": -1}[query[name][0]], float(query[name][1:])
            wanted &= sign * (np.array(columns[name][1]) - limit) > 0
        rows = np.flatnonzero(wanted)
        if len(rows) > self.most_rows:
            rows = rows[np.argsort(np.array(dec)[rows])][: int(self.keeps * len(rows))]
        rows = rows[: {"no rows": 0, "overflow": 5, "truncated": 5}.get(fault)]
        text = _HEAD.format(source=query["-source"]) + _COMPUTED
        for name, (unit, values) in columns.items():
            kind = 'char" arraysize="*' if isinstance(values[0], str) else "float"
            text += f'    <FIELD name="{name}" datatype="{kind}" unit="{unit}"/>\n'
        if len(rows):
            text += "<DATA><TABLEDATA>\n"
            for row in rows:
                cells = [f"{ra[row]:09.5f}", f"{dec[row]:+09.5f}"]
                cells += [str(values[row]).replace("<", "&lt;") for _, values in columns.values()]
                text += "<TR><TD>" + "</TD><TD>".join(cells) + "</TD></TR>\n"
            text += "</TABLEDATA></DATA>\n"
        info = {
            "overflow": '<INFO name="QUERY_STATUS" value="OVERFLOW"/>',
            "truncated": '<INFO name="Warning" value="truncated result (maxtup=5)"/>',
            "error": '<INFO name="Error" value="Postgres connect error"/>',
        }
        return (text + _TAIL.format(count=len(rows), info=info.get(fault, ""))).encode()


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def do_HEAD(self):
        self.send_response(200)
        self.end_headers()

    def do_GET(self):
        body = self.server.files.get(self.path.rpartition("/")[2])
        self._reply(body or b"", "" if body else "missing")

    def do_POST(self):
        script = self.rfile.read(int(self.headers["Content-Length"])).decode()
        query = dict(line.partition("=")[::2] for line in script.splitlines())
        self.server.queries.append(query | {"path": self.path})
        fault = self.server.faults.pop(0) if self.server.faults else ""
        body = self.server.canned or self.server.votable(query, fault)
        body = {"blank": b"", "page": b"<html>Maintenance</html>"}.get(fault, body)
        with contextlib.suppress(ConnectionError):
            self._reply(body, fault)

    def _reply(self, body, fault):
        if fault == "silent":
            self.server.closing.wait(30)
            return
        self.send_response({"failed": 503, "missing": 404}.get(fault, 200))
        if fault != "cut":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        while fault == "trickle" and not self.server.closing.wait(0.02):
            self.wfile.write(b" ")
        self.wfile.write(body[: len(body) // 2] if fault in ("cut", "dropped") else body)
