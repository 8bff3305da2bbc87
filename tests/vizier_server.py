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


class Vizier(ThreadingHTTPServer):
    """`tables` maps a table's id to (ra, dec, {name: (unit, values)}).

    Each entry of `faults` spoils one reply, in turn. `queries` records what was asked.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.tables, self.faults, self.queries, self.canned = {}, [], [], None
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
        radii = [0.0, *map(float, query["-c.rd"].split(","))][-2:]
        distance = np.degrees(angular_separation(np.radians(ra), np.radians(dec), *centre))
        rows = np.flatnonzero((distance >= radii[0]) & (distance <= radii[1]))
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
