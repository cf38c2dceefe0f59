"""The same movement, and the same sites, as each program saves them."""

import json
import os
from datetime import UTC, datetime

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcache import InputError, learn
from cellcache.inputs.options import TraceOptions
from cellcache.inputs.report import InputReport
from cellcache.inputs.tables import text
from cellcache.inputs.traces.reading import read_trace
from tests.support.inputs import START, frame, write, zipped

PLACES = {"a": (10.0, 20.0), "b": (10.01, 20.0), "c": (10.0, 20.01)}
SITES = pl.DataFrame([(k, *v) for k, v in PLACES.items()], ["id", "lat", "lon"], orient="row")
MAC = "02:00:00:00:00:01"

walks = st.lists(st.sampled_from(list(PLACES)), min_size=2, max_size=8).map(
    lambda places: [(START + 100 * n, place) for n, place in enumerate(places)]
)


def gpx(points):
    return f'<?xml version="1.0"?><!-- <kml> --><gpx xmlns="urn:x"><trk>{points}</trk></gpx>'


def kml(placemarks):
    return f'<k:kml xmlns:k="urn:x"><Document><name>Map</name>{placemarks}</Document></k:kml>'


FORMS = {  # a row, and what makes a file of the rows
    "GPX": ('<trkpt lat="{lat}" lon="{lon}"><ele>3</ele><time>{t:%FT%TZ}</time></trkpt>', gpx),
    "KML track": (
        "<when>{t:%FT%TZ}</when><gx:coord>{lon} {lat} 0</gx:coord>",
        lambda rows: kml(f"<Placemark><gx:Track>{rows}</gx:Track></Placemark>"),
    ),
    "GeoLife": (
        "{lat},{lon},0,9,45956.1,{t:%F,%T}\r\n",
        lambda rows: "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2\n0\n" + rows,
    ),
    "JSON": (
        '{{"device": 1, "ts": "{t:%FT%TZ}", "at": {{"lat": {lat}, "lng": {lon}}}}},\n',
        lambda rows: f'{{"tags": ["x"], "data": {{"fixes": [{rows[:-2]}]}}}}',
    ),
    "syslog": (
        "{t:%b %e %T} {ap} cron[1]: hi\n{t:%b %e %T} {ap} hostapd: wl0: AP-STA-CONNECTED {mac}\n",
        str,
    ),
    "RFC 5424": (
        "<30>1 {t:%FT%T}.000+00:00 {ap} hostapd 12 - - wl0: STA {mac} IEEE 802.11: associated\n",
        str,
    ),
    "UniFi": ("{t:%FT%TZ} {ap} 7483c2,U7-4.3: hostapd[9]: ath0: AP-STA-CONNECTED {mac}\n", str),
    "RADIUS detail": (
        '{t:%c}\n\tAcct-Status-Type = Start\n\tCalled-Station-Id = "{ap}:guest {t:%M}"\n'
        '\tCalling-Station-Id = "{mac}"\n\tTimestamp = {unix}\n\n'
        "{t:%c}\n\tAcct-Status-Type = Accounting-On\n\tTimestamp = {unix}\n\n",
        str,
    ),
    "bare digits": ("1,{t:%Y%m%d},{t:%H%M%S},{ap}\n", "user,date,time,ap\n".__add__),
    "one run of digits": ("1,{t:%Y%m%d%H%M%S}000,{ap}\n", "user,time,ap\n".__add__),
    "dots": ("1,{t:%Y.%m.%d_%H.%M.%S},{ap}\n", "user,time,ap\n".__add__),
}


def saved(form, walk):
    row, whole = FORMS[form]
    rows = []
    for unix, ap in walk:
        (lat, lon), time = PLACES[ap], datetime.fromtimestamp(unix, UTC)
        rows.append(row.format(unix=unix, t=time, ap=ap, lat=lat, lon=lon, mac=MAC))
    return whole("".join(rows))


def events(*sources, **options):
    trace = read_trace(sources, None, TraceOptions.given(**options), InputReport())
    helpers = [[*trace.helpers, "OFF"][helper] for helper in trace.helper]
    return list(zip((trace.time // 10**6 - START).tolist(), helpers, strict=True))


@pytest.mark.parametrize("form", FORMS)
@given(walk=walks)
@settings(max_examples=3)
def test_a_trace_gives_the_walk_that_was_taken(form, walk, tmp_path_factory):
    path = write(tmp_path_factory.getbasetemp(), saved(form, walk), "any trace")
    plain = frame([("ann", *step) for step in walk])
    assert learn(path, sites=SITES).mobility == learn(plain, sites=SITES).mobility


def test_a_record_of_radius_may_span_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 70)
    path = write(tmp_path, saved("RADIUS detail", [(START, "a"), (START + 9, "b")]))
    assert events(path) == [(0, "a"), (9, "b")]


def test_a_syslog_runs_on_into_a_new_year(tmp_path, caplog):
    eve = int(datetime(2024, 12, 31, 23, 59, 59, tzinfo=UTC).timestamp())
    path = write(tmp_path, saved("syslog", [(eve, "a"), (eve + 2, "b"), (eve - 1, "c")]))
    os.utime(path, (START, START))
    assert events(path) == [(eve - 1 - START, "c"), (eve - START, "a"), (eve + 2 - START, "b")]
    assert "took 2024" in caplog.text


def test_a_syslog_without_hostapd_is_called_that(tmp_path, caplog):
    with pytest.raises(InputError, match="no rows"):
        learn(write(tmp_path, "Oct 26 00:50:00 hall cron[1]: hello"))
    assert "a syslog, but no line" in caplog.text


def test_leaving_one_radio_for_another_is_no_departure(tmp_path):
    changes = [("wl0", "CONNECTED"), ("wl1", "CONNECTED"), ("wl0", "DISCONNECTED")]
    log = "".join(
        f"Sun Oct 26 00:50:0{n} 2025 daemon.notice hostapd: {radio}: AP-STA-{event} {MAC}\n"
        for n, (radio, event) in enumerate([*changes, ("wl1", "DISCONNECTED")])
    )
    assert events(write(tmp_path, log, "hall.log")) == [(0, "hall"), (1, "hall"), (3, "OFF")]


def test_tracks_are_one_users_trips_unless_they_overlap(tmp_path):
    def chain(later):
        trips = [[(START, "a"), (START + 100, "a")], [(later, "b"), (later + 100, "b")]]
        both = saved("GPX", trips[0]).replace("</gpx>", saved("GPX", trips[1]).split('x">')[1])
        return learn(write(tmp_path, both), sites=SITES).mobility.transitions["a"]

    assert (chain(START + 200), chain(START)) == ({"a": 0.5, "b": 0.5}, {"a": 1})


def test_a_user_of_geolife_is_a_folder(tmp_path):
    trips = {"000/Trajectory/1": "a", "000/Trajectory/2": "b", "001/Trajectory/1": "c"}
    files = {
        f"Data/{trip}.plt": saved("GeoLife", [(START + 100 * n, place)])
        for n, (trip, place) in enumerate(trips.items())
    }
    path = write(tmp_path, zipped(files | {"Data/000/labels.txt": "Start", "Guide.pdf": "%PDF-"}))
    assert learn(path, sites=SITES).mobility.transitions == {
        h: {"b" if h == "a" else h: 1} for h in "abc"
    }


STOPS = (
    "stop_name,stop_id,stop_lon,stop_lat,location_type\n"
    "A,a,20,10,\nDoor,d,20,10,2\nNode,n,,,3\nB,b,20,10.01,1\n"
)
PLACEMARKS = kml(
    '<Placemark id="7"><name><![CDATA[a]]></name><LookAt><latitude>1</latitude></LookAt>'
    "<Point><coordinates> 20, 10,0 </coordinates></Point></Placemark>"
    "<Placemark><name>road</name><LineString><coordinates>1,2 3,4</coordinates></LineString>"
    '</Placemark><Placemark><ExtendedData><Data name="name"><displayName>N</displayName>'
    "<value>b</value></Data></ExtendedData>"
    "<Point><coordinates>20,10.01</coordinates></Point></Placemark>"
)
FEATURES = [
    {"type": "Feature", "id": n, "properties": {"Name": name, "LAT": 1}, "geometry": geometry}
    for n, (name, geometry) in enumerate(
        {
            "a": {"type": "Point", "coordinates": [20, 10, 5]},
            "nowhere": None,
            "b": {"type": "MultiPoint", "coordinates": [[20, 10.01]]},
        }.items()
    )
]
MAPS = {
    "GTFS feed": zipped({"routes.txt": "route_id\n1\n", "stops.txt": STOPS}),
    "KML": PLACEMARKS,
    "KML in a code page": (
        '<?xml version="1.0" encoding="GBK"?>' + PLACEMARKS.replace("Map", "地图")
    ).encode("gbk"),
    "KMZ": zipped({"doc.kml": PLACEMARKS, "files/pin.png": "\0"}),
    "GeoJSON": json.dumps({"features": FEATURES, "type": "FeatureCollection"}, indent=1),
    "GeoJSON on one long line": json.dumps({"features": FEATURES, "note": "x" * 2**21}),
    "GeoJSON lines": "\n".join(map(json.dumps, FEATURES)),
    "waypoints": '<gpx><wpt lat="10" lon="20"><name>a</name></wpt>'
    '<wpt lat="10.01" lon="20"><name>b</name></wpt></gpx>',
}


@pytest.mark.parametrize("form", MAPS)
def test_a_map_gives_its_points_as_sites(form, tmp_path):
    scenario = learn(frame([("ann", 0, "a")]), sites=write(tmp_path, MAPS[form]))
    assert [(h.id, h.lat, h.lon) for h in scenario.helpers] == SITES.rows()[:2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE gpx [<!ENTITY a "b">]>' + gpx("&a;"), "declares entities"),
        (gpx("<a>" * 1000), "nested too deeply"),
        (gpx("")[:-3], "XML is cut short"),
        (gpx('<trkpt lat="1" lon="2"/>'), "has no times"),
        ("<osm version='0.6'><node/></osm>", "XML, but neither GPX nor KML"),
        ("<!DOCTYPE html><html>", "a web page"),
        ('{"a": ' * 10**4, "nested too deeply"),
        ('[{"user": 1},', "JSON, but is not valid"),
        (
            'c - - [26/Oct/2025:00:50:10 +0000] "GET / HTTP/1.1" 200 1',
            "took this for a request log",
        ),
        (b"SQLite format 3\0", "SQLite"),
        (bytes(range(256)), "this is binary"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_file_that_is_not_understood_is_called_what_it_is(content, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        learn(write(tmp_path, content), sites=SITES)
