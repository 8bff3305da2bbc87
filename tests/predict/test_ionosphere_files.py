"""IONEX maps, ionosonde tables, typed numbers and downloads."""

import gzip
import socket
import threading
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from traced_sky import MJD, VLA, ionex_text

from iono_casa import IonoError
from iono_casa.core.observation import Site
from iono_casa.core.quantities import parse_time
from iono_casa.downloads import tec_maps as download
from iono_casa.formats.ionex import read_ionex
from iono_casa.formats.ionosonde import read_stations
from iono_casa.formats.text.dated_table import read_dated_table, read_times
from iono_casa.ionosphere.iri import iri_forecast
from iono_casa.ionosphere.solar_flux import typical_f107
from iono_casa.ionosphere.typed import Typed
from iono_casa.predict.inputs import choose_ionosphere

DAY = int(MJD)
COARSE = {"lats": (45, 25)}


def sunlit(lon, lat, time):
    return 20 + 10 * np.cos(np.radians(lon) + 2 * np.pi * (time % 1)) - 0.2 * lat


def overhead(words, site, time, east=0.0, north=0.0):
    snapshot = choose_ionosphere([str(word) for word in words])(site, [time]).snapshots[0]
    return snapshot.tec(
        np.array([site.longitude_deg + east]), np.array([site.latitude_deg + north])
    )[0]


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("name", "count", "start", "first_value"),
    [
        ("casg0010.99i.Z", 12, "1999-01-01T01:00", 10.7),
        ("esag0080.20i.Z", 13, "2020-01-08T00:00", 0.8),
        ("IGS0OPSFIN_20243490000_01D_02H_GIM.INX.gz", 13, "2024-12-14T00:00", 11.9),
    ],
)
def test_real_maps(real_data, name, count, start, first_value):
    maps = read_ionex(real_data / "ionosphere" / name)
    assert (len(maps), maps[0].tec.shape, maps[0].height_km) == (count, (71, 73), 450)
    assert maps[0].time_mjd == pytest.approx(parse_time(start), abs=1e-8)
    corner = maps[0].at(np.array([-180.0, 180]), np.array([87.5, 87.5]), maps[0].time_mjd)
    assert corner == pytest.approx(first_value)


def test_maps_turn_with_the_sun_and_join_across_days(tmp_path):
    early = written(tmp_path / "a.inx", ionex_text(sunlit, DAY + np.array([21, 23]) / 24, **COARSE))
    late = tmp_path / "b.gz"
    late.write_bytes(
        gzip.compress(ionex_text(sunlit, DAY + np.array([25, 27]) / 24, **COARSE).encode())
    )
    for hour in (20.5, 22, 24, 26.3):
        for site in (VLA, Site(179.5, 30)):
            expected = sunlit(site.longitude_deg, site.latitude_deg, hour / 24)
            assert overhead([late, early], site, DAY + hour / 24) == pytest.approx(
                expected, abs=0.06
            )


def test_a_time_that_the_maps_miss(tmp_path):
    path = written(
        tmp_path / "a.inx", ionex_text(sunlit, DAY + np.array([0, 2, 10]) / 24, **COARSE)
    )
    with pytest.raises(IonoError, match=r"a\.inx.*with a gap at 2020-01-08T06"):
        overhead([path], VLA, DAY + 0.25)
    with pytest.raises(IonoError, match="does not cover 2020-01-09"):
        overhead([path], VLA, DAY + 1)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text[: len(text) // 2].encode(),
        lambda text: text[: text.rindex("START OF TEC MAP")].encode(),
        lambda text: gzip.compress(text.encode())[:300],
        lambda text: text.replace("  -2.5", "   0.0").encode(),
        lambda text: text.replace("END OF HEADER", "").encode(),
        lambda text: text.replace("  220", "  2x0").encode(),
        lambda text: b"\x1f\x9d\x90" + text.encode()[::-1],
    ],
)
def test_damaged_maps(tmp_path, spoil):
    (tmp_path / "a.inx").write_bytes(spoil(ionex_text(sunlit, [DAY, DAY + 1 / 12], **COARSE)))
    with pytest.raises(IonoError, match=r"a\.inx: cannot be read as an IONEX"):
        overhead([tmp_path / "a.inx"], VLA, DAY)


def test_numbers_that_touch_and_other_encodings(tmp_path):
    text = ionex_text(lambda lon, lat, time: 1200 + lat, [DAY], **COARSE)
    text = text.replace("    -1 ", "    -2 ").replace("\n", "\r\n")
    (tmp_path / "a.inx").write_bytes(text.encode("utf-16"))
    assert overhead([tmp_path / "a.inx"], Site(0, 30), DAY) == pytest.approx(123)


GIRO_ROWS = """# Time                    CS   foF2 QD   hmF2 QD MUF(D) QD
2026-09-10T17:00:00.000Z  80  6.075 //  249.6 // 19.888 //
2026-09-10T17:15:00.000Z  10  9.900 //  240.0 //    --- __
2026-09-10T17:30:00.000Z  80    --- __  252.0 //    --- __
2026-09-10T18:00:00.000Z 999  6.125 AA  252.0 // 19.100 //
"""


@pytest.mark.parametrize(
    ("place", "expected"),
    [
        ("GEO ( 40.0 N   254.7 E ), URSI-Code BC840, BOULDER", (254.7, 40.0)),
        ("GEO (33.3 S 26.5 E), URSI-Code BC840, ELSEWHERE", (26.5, -33.3)),
        ("GEO ( -33.3 N  -26.5 E ), URSI-Code BC840", (-26.5, -33.3)),
        ("GEO 40.0N 105.3W, URSI-Code BC840 BOULDER", (-105.3, 40.0)),
    ],
)
def test_each_spelling_of_a_giro_export(tmp_path, place, expected):
    (path := tmp_path / "giro.txt").write_text(f"# Location: {place}\n{GIRO_ROWS}")
    (station,) = read_stations([path])
    assert (station.place.longitude_deg, station.place.latitude_deg) == expected
    assert (station.name, station.critical_mhz.tolist()) == ("BC840", [6.075, 6.125])


def test_a_station_whose_place_is_unreadable_is_not_put_at_the_telescope(tmp_path):
    (path := tmp_path / "giro.txt").write_text(f"# Location: GEO ( 40.0 254.7 )\n{GIRO_ROWS}")
    with pytest.raises(IonoError, match=r"giro.txt.*place cannot be read"):
        read_stations([path])


def test_real_giro_export(real_data):
    path = real_data / "ionosphere" / "giro_MHJ45_2019.txt"
    (station,) = read_stations([path, path])
    assert (station.name, station.place) == ("MHJ45", Site(288.5, 42.6))
    tec = overhead([path], Site(-71.5, 42.6), parse_time("2019-01-01T00:15"))
    assert tec == pytest.approx(1.24e10 * 2.45**2 * 190e3 / 1e16, rel=2e-3)


def network(tmp_path, hours=(7, 9)):
    rows = [
        f"2020-01-08T{hour:02d}:00,{-107.6184 + east},{34.0788 + north},"
        f"{(49 + 0.5 * east - 2 * north + hour - 8) ** 0.5}\n"
        for hour in hours
        for east, north in ((-8, 1), (5, 6), (3, -7), (9, 0))
    ]
    return written(tmp_path / "net.csv", "time,lon,lat,foF2\n" + "".join(rows))


def test_three_stations_give_a_plane(tmp_path):
    path, per_square = network(tmp_path), 1.2404e10 * 1e3 / 1e16
    assert overhead([path], VLA, MJD, 2, -3) == pytest.approx(56 * 190 * per_square, rel=1e-4)
    assert overhead([path, "thickness=355"], VLA, MJD) == pytest.approx(
        49 * 355 * per_square, rel=1e-4
    )


def test_soundings_that_miss_the_time(tmp_path):
    with pytest.raises(
        IonoError, match=r"net\.csv: has a gap from 2020-01-08T03.* to 2020-01-08T11"
    ):
        overhead([network(tmp_path, (2, 3, 11))], VLA, MJD)
    with pytest.raises(IonoError, match="does not cover 2020-01-09"):
        overhead([network(tmp_path)], VLA, MJD + 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,hmF2\n2020-01-08T08:00,300\n", "no foF2 column"),
        ("time,foF2\n2020-01-08T08:00,65\n", "line 2.*Check its unit"),
        ("time,foF2\n2020-01-08T08:00,6\n2020-01-08T25:00,6\n", "line 3.*not a whole date"),
        ("time,foF2\n01/08/2020 08:00,6\n", "which is the day and which the month"),
        ("time,foF2\n2020-01-08,6\n", "no time of day"),
        ("time,foF2\n43838.33,6\n", "could count from any date"),
        ("time,foF2\n08:00,6\n", "not a whole date"),
        ("time,foF2\n2020-01-08 08:00 CST,6\n", "not a whole date"),
        ("time,foF2,station\n2020-01-08T08:00,6,a\n2020-01-08T08:00,7,b\n", "several stations"),
        ("time,foF2,lon,lat\n2020-01-08T08:00,6,34,-107\n", "line 2.*out of range"),
    ],
)
def test_bad_soundings(tmp_path, text, message):
    with pytest.raises(IonoError, match=message):
        read_stations([written(tmp_path / "a.csv", text)])


SPELLINGS = [
    "time,x\n%Y-%m-%dT%H:%M:%SZ,1",
    "time x\n%Y-%m-%d %H:%M:%S 1",
    "date;time;x\n%d.%m.%Y;%H:%M:%S;1,5",
    "time,x\n%m/%d/%Y %I:%M:%S %p,1",
    "time,x\n%d/%m/%Y %H:%M:%S,1",
    "time,x\n%d-%b-%Y %H:%M:%S UTC,1",
    "time,x\n%Y/%m/%d/%H:%M:%S,1",
    "time,x\n%Y%m%dT%H%M%S,1",
    'time,x\n"%B %d, %Y %H:%M:%S",1',
]


@given(st.datetimes(datetime(1960, 1, 1), datetime(2090, 1, 1)), st.sampled_from(SPELLINGS))
def test_dates_in_any_spelling(tmp_path_factory, moment, spelling):
    moment = moment.replace(day=max(moment.day, 13), microsecond=0)
    path = written(tmp_path_factory.getbasetemp() / "dates.txt", moment.strftime(spelling) + "\n")
    assert read_times(read_dated_table(path)) == pytest.approx([parse_time(moment)], abs=1e-8)


@pytest.mark.parametrize("cell", ["2020-01-08T10:00+02:00", "8 Jan 2020 10:00 UTC+2", f"{MJD:.7f}"])
def test_zones_and_day_numbers(tmp_path, cell):
    table = read_dated_table(written(tmp_path / "a.csv", f"time,x\n{cell},1\n"))
    assert read_times(table) == pytest.approx([MJD], abs=1e-6)


def test_typed_numbers():
    assert overhead(["TEC = 20 TECU", "dtec_dlat=-0.8 dtec_dlon=0.3"], VLA, MJD, 1, 1) == 19.5
    by_frequency = [
        overhead(["fof2=7MHz", "dfof2_dlat=0.1"], VLA, MJD, 0, north) for north in (0, 0.1)
    ]
    assert by_frequency == pytest.approx([11.548, 11.548 * (7.01 / 7) ** 2], rel=1e-4)


@given(st.lists(st.integers(1, 9999).map(lambda n: n / 10), min_size=1, max_size=3))
def test_typed_numbers_round_trip(columns):
    typed = Typed({"tec": columns, "dtec_dlat": [-columns[0] / 10]}, MJD)
    assert str(Typed.parse(str(typed).split(","))) == str(typed)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["tec=20", "fof2=7"], "tec .* or fof2"),
        (["dtec_dlat=1"], "tec .* or fof2"),
        (["tec=nan"], "must be a number"),
        (["tec=20", "slope=1"], "'slope' is not known"),
        (["tec=3:17"], "one value for each layer"),
        (["tec=20", "time=2020-01-09T08:00"], "does not cover"),
        (["tec=20", "lon=6.9", "lat=52.9"], "from the site"),
        (["codg0080.20i.Z"], "is not a file"),
    ],
)
def test_bad_numbers(words, message):
    with pytest.raises(IonoError, match=message):
        overhead(words, VLA, MJD)


def test_the_solar_flux_follows_the_cycle():
    low, high, later = (typical_f107(parse_time(f"{year}-01-01"))[0] for year in (2009, 2002, 2035))
    assert low < 72 < 140 < later < 180 < high


@pytest.fixture
def archive(monkeypatch):
    """A server on this machine that gives the answers in its list, and then 404."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            answer = server.answers.pop(0) if server.answers else 404
            if answer is None:
                threading.Event().wait(0.15)
                return
            self.send_response(answer if isinstance(answer, int) else 200)
            self.end_headers()
            self.wfile.write(b"" if isinstance(answer, int) else answer)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.answers = [], []
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("IONO_CASA_IONEX_URL", f"http://127.0.0.1:{server.server_port}/%Y/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("IONO_CASA_OFFLINE")
        monkeypatch.setattr(download, "PAUSES_S", (0, 0))
        yield server
        server.shutdown()


def packed_map(day):
    return gzip.compress(ionex_text(sunlit, day + np.array([8, 10]) / 24, **COARSE).encode())


def test_a_download_is_retried_and_then_serves_auto(archive):
    assert "IRI" in choose_ionosphere(["auto"])(VLA, [MJD]).description
    assert archive.asked == []
    archive.answers += [404, 503, packed_map(DAY)]
    assert overhead(["download"], VLA, MJD) == overhead(["auto"], VLA, MJD)
    assert archive.asked == ["/2020/CODG0080.20I.Z", *["/2020/codg0080.20i.Z"] * 2]
    assert "IRI" in choose_ionosphere(["iri"])(VLA, [MJD]).description


def test_what_is_not_that_day_s_map_is_never_cached(archive):
    archive.answers += [b"<html>Log in</html>", packed_map(DAY + 5), packed_map(DAY)[:200]]
    with pytest.raises(IonoError, match=r"could not be fetched.*another day.*not there"):
        download.fetch_map(DAY)
    assert download.cached_map(DAY) is None


def test_a_dead_archive_is_asked_once(archive, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for scheme in ("http", "ftp"):
            address = f"{scheme}://127.0.0.1:{closed.getsockname()[1]}"
            monkeypatch.setenv("IONO_CASA_IONEX_URL", address)
            with pytest.raises(IonoError, match="cannot be reached") as caught:
                download.fetch_map(DAY)
            assert str(caught.value).count(address) == 1


def test_a_flux_past_the_peak_of_iri_is_warned_of():
    forecasts = [iri_forecast(VLA, [MJD], flux) for flux in (300, 400)]
    high, higher = (one.snapshots[0].tec(np.array(-107.6), np.array(34.1)) for one in forecasts)
    assert higher < high
    assert (forecasts[0].warnings, "400 is over 300" in forecasts[1].warnings[0]) == ([], True)


def test_a_silent_server_is_not_waited_for_twice(archive, monkeypatch):
    monkeypatch.setattr(download, "TIMEOUT_S", 0.05)
    archive.answers += [None] * 3
    with pytest.raises(IonoError, match="Timeout"):
        download.fetch_map(DAY)
    assert len(archive.asked) == 1


def test_offline_opens_no_connection(archive, monkeypatch):
    monkeypatch.setenv("IONO_CASA_OFFLINE", "1")
    with pytest.raises(IonoError, match="IONO_CASA_OFFLINE"):
        download.fetch_map(DAY)
    assert archive.asked == []


def test_names_changed_in_gps_week_2238(monkeypatch):
    monkeypatch.delenv("IONO_CASA_IONEX_URL")  # the addresses are only written, not fetched
    day = int(parse_time("2022-11-27"))
    assert download.addresses(day - 1)[0].endswith("/2022/CODG3300.22I.Z")
    assert download.addresses(day)[0].endswith("/2022/COD0OPSFIN_20223310000_01D_01H_GIM.INX.gz")
