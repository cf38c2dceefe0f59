"""The same requests, as each server logs them, are the same requests."""

import json
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import unquote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellcache import InputError, learn
from cellcache.inputs.demand.timeline import read_timeline
from cellcache.inputs.options import LogOptions
from cellcache.inputs.tables import text
from tests.support.inputs import START, write

SIZES = {"/a.mp4": 10, "/play?clip=1": 20, "/play?clip=2&q=%20": 30, "/my%20caf%C3%A9.pdf": 40}
PROXY, HOST = "198.51.100.1", "example.org"


class Request(NamedTuple):
    second: int
    client: str
    method: str
    url: str
    status: int

    def fields(self):
        time = datetime.fromtimestamp(START + self.second, UTC)
        path, _, query = self.url.partition("?")
        return self._asdict() | {
            "size": SIZES[self.url] if self.status == 200 else 3,
            "unix": START + self.second,
            "time": time,
            "local": f"{time:%d/%b/%Y:%H:%M:%S} +0000",
            "iso": time.isoformat(),
            "path": path,
            "decoded": unquote(path),
            "twice": path.replace("%", "%25"),
            "plus": unquote(path).replace(" ", "+"),
            "query": query or "-",
            "search": f"?{query}" if query else "",
            "line": f"{self.method} {self.url} HTTP/1.1",
            "peer": f"[{self.client}]:5" if ":" in self.client else f"{self.client}:{self.second}",
            "host": HOST,
            "proxy": PROXY,
        }


def caddy(f):
    request = {"remote_addr": f["peer"], "method": f["method"], "host": HOST, "uri": f["url"]}
    user = "admin" if f["second"] == 0 else ""
    entry = {"ts": f["unix"] + 0.5, "request": request, "user_id": user, "size": f["size"]}
    return entry | {"status": f["status"], "resp_headers": {"Date": [f["iso"]]}}


def caddy_behind_a_proxy(f):
    headers = {"X-Forwarded-For": [f"{f['client']}, 10.0.0.1"]}
    entry = caddy(f) | {"user_id": ""}
    return entry | {"request": entry["request"] | {"remote_addr": PROXY, "headers": headers}}


def elastic(f):
    url = {"path": f["decoded"]} | ({"query": f["query"]} if f["search"] else {})
    response = {"status_code": f["status"], "body": {"bytes": f["size"]}}
    return {
        "@timestamp": f["iso"],
        "host": {"name": f"web{f['second'] % 2}"},
        "log": {"file": {"path": "/var/log/access.log"}},
        "source.ip": f["client"],
        "url": url,
        "http": {"request": {"method": f["method"].lower()}, "response": response},
    }


def cloudflare(f):
    return {
        "ClientIP": f["client"],
        "ClientRequestHost": HOST,
        "ClientRequestMethod": f["method"],
        "ClientRequestPath": f["path"],
        "ClientRequestURI": f["url"],
        "ClientRequestBytes": 1,
        "OriginResponseStatus": 0,
        "EdgeResponseBytes": f["size"],
        "EdgeResponseStatus": f["status"],
        "EdgeStartTimestamp": f["unix"] * 10**9,
    }


ENTRY = '[{local}] "{line}" {status} {size}'
FORMS = {  # what stands above the lines, a line, and --log-format
    "combined": ("", "{client} - Ann Lee " + ENTRY + ' "-" "A \\"B\\"" 0.1 "x"', None),
    "virtual host": ("", "{host}:443 {client} - - " + ENTRY, None),
    "host and list": ("", "{host} {client}, {proxy} - - " + ENTRY, None),
    "lighttpd": ("", "{client} {host} - " + ENTRY, None),
    "list": ("", "{client},{proxy} - - " + ENTRY, None),
    "proxy, then list": ("", "{proxy} {client}, 10.0.0.1 - - " + ENTRY, None),
    "list, then proxy": ("", "{client} {proxy} - - " + ENTRY, None),
    "empty list": ("", "- {client} - - " + ENTRY, None),
    "list at the end": ("", "{proxy} - - " + ENTRY + ' "-" "A" "{client}, 10.0.0.1"', None),
    "through syslog": ("", "Oct 26 00:50:00 web nginx[7]: {client} - - " + ENTRY, None),
    "IIS": (
        "#Software: Microsoft Internet Information Services 10.0\n#Fields: date time s-ip "
        "cs-method cs-uri-stem cs-uri-query cs-username c-ip sc-status sc-substatus sc-bytes\n",
        "{time:%Y-%m-%d %H:%M:%S} {proxy} {method} {plus} {query} - {client} {status} 0 {size}",
        None,
    ),
    "CloudFront": (
        "#Version: 1.0\n#Fields: date time x-edge-location sc-bytes c-ip cs-method cs(Host) "
        "cs-uri-stem sc-status cs-uri-query x-forwarded-for sc-content-len\n",
        "{time:%Y-%m-%d\t%H:%M:%S}\tX1\t999\t{client}\t{method}\t{host}\t{twice}\t{status}\t"
        "{query}\t-\t{size}",
        None,
    ),
    "CloudFront, in chunks": (
        "#Fields: date time c-ip cs-method cs-uri sc-status sc-bytes sc-content-len\n",
        "{time:%Y-%m-%d\t%H:%M:%S}\t{client}\t{method}\t{url}\t{status}\t{size}\t-",
        None,
    ),
    "Squid": (
        "",
        "{unix}.000     12 {client} TCP_MISS/{status} {size} {method} http://{host}{url} - "
        "HIER_NONE/- video/mp4",
        None,
    ),
    "S3": (
        "",
        "79a5 films [{local}] {client} - 3E57 REST.{method}.OBJECT {twice} "
        '"{method} /films{url}{joint}X-Amz-Date={unix} HTTP/1.1" {status} - 1 {size} 7 - "-" "A" -',
        None,
    ),
    "nginx's JSON": (
        "/docker-entrypoint.sh: ready\n",
        '{{"time_local":"{local}","remote_addr":"{client}","uri":"{decoded}","request":"{line}",'
        '"status":"{status}","body_bytes_sent":{size},"http_user_agent":"\\x22A\\x22"}}',
        None,
    ),
    "Caddy": ("", caddy, None),
    "Caddy behind a proxy": ("", caddy_behind_a_proxy, None),
    "Elastic": ("", elastic, None),
    "Cloudflare": ("", cloudflare, None),
    "unfamiliar titles": (
        "ts;host;peer;how;uri;args;result code;bytes\n",
        "{unix};{host};{client};{method};{path};{query};{status};{size}",
        None,
    ),
    "log_format": (
        "",
        '{local} {client}, {proxy} 0.1, 0.2 {method} https://{host}{path}{search} "A" '
        "{status} {size}",
        "log_format a escape=json '$time_local $http_x_forwarded_for $upstream_response_time, '\n"
        "  '$request_time $request_method $scheme://$host$uri$is_args$args \"$http_user_agent\" '\n"
        "  '$status ${body_bytes_sent}';",
    ),
    "LogFormat": (
        "",
        '{time:%d.%m.%Y %H:%M:%S}\t{host}:80 {client} 3 "{method} {path}{search}" '
        "{status} 5% {size}",
        r'LogFormat "%{%d.%m.%Y %H:%M:%S}t\t%v:%p %a %T \"%m %U%q\" %>s %D%% %B" mine',
    ),
    "LogFormat of combined": (
        "",
        "{client} - - " + ENTRY + ' "A \\"B\\""',
        '%h %l %u %t "%r" %>s %b "%{User-agent}i"',
    ),
}

requests = st.lists(
    st.builds(
        Request,
        st.integers(1, 999),
        st.sampled_from(["192.0.2.1", "192.0.2.2", "2001:db8::1"]),
        st.sampled_from(["GET", "GET", "HEAD"]),
        st.sampled_from(list(SIZES)),
        st.sampled_from([200, 200, 304, 404]),
    ),
    max_size=12,
).map(lambda some: [Request(n, f"192.0.2.{n}", "GET", u, 200) for n, u in enumerate(SIZES)] + some)


def logged(form, asked):
    top, line, _ = FORMS[form]
    fields = [r.fields() | {"joint": "&" if "?" in r.url else "?"} for r in asked]
    lines = (json.dumps(line(f)) if callable(line) else line.format(**f) for f in fields)
    return top + "".join(f"{line}\n" for line in lines)


def played(paths, **options):
    t = read_timeline(paths, LogOptions.given(**options))
    rows = zip(t.time // 10**6 - START, t.client, t.file, strict=True)
    return [(second, t.clients[client], t.files[f], t.sizes[f]) for second, client, f in rows]


def served(asked):
    kept = sorted((r for r in asked if r.method == "GET" and r.status != 404), key=lambda r: r[0])
    return [(r.second, r.client, r.url, SIZES[r.url]) for r in kept]


def plainly(rows):
    return [(t, c, unquote(url).removeprefix(f"http://{HOST}"), size) for t, c, url, size in rows]


@pytest.mark.parametrize("form", FORMS)
@given(asked=requests, copies=st.sampled_from([1, 20]))  # a long log takes the quick way
@settings(max_examples=4)
def test_a_log_gives_the_requests_that_were_served(form, asked, copies, tmp_path_factory):
    path = write(tmp_path_factory.getbasetemp(), logged(form, asked * copies), "any.log")
    found = played([path], log_format=FORMS[form][2], skip_bad_rows=form == "nginx's JSON")
    assert plainly(found) == plainly(served(asked * copies))


ONE_OF_EACH = [Request(n, f"192.0.2.{n}", "GET", url, 200) for n, url in enumerate(SIZES)]


def test_a_file_is_the_same_file_in_every_format(tmp_path):
    forms = [form for form, (_, _, given) in FORMS.items() if not given and form != "S3"]
    paths = [write(tmp_path, logged(form, ONE_OF_EACH), f"{n}") for n, form in enumerate(forms)]
    scenario = learn(requests=paths, skip_bad_rows=True)
    assert scenario.popularity == dict.fromkeys(SIZES, len(forms))


def test_the_form_and_zone_of_a_traces_times_leave_a_logs_own_alone(tmp_path):
    for form in ("combined", "IIS", "Squid", "Elastic"):
        path = write(tmp_path, logged(form, ONE_OF_EACH))
        found = played([path], time_format="%H%M", time_zone="Asia/Tokyo")
        assert [second for second, *_ in found] == [0, 1, 2, 3]


@pytest.mark.parametrize("block", [150, 2**20])
def test_fields_may_change_in_the_middle_of_a_w3c_log(block, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    log = (
        "#Fields: date time c-ip cs-uri-stem\n"
        + "2025-10-26 00:50:00 c /a\n" * 9
        + "\ufeff#Date: 2025-10-26 00:50:01\n#Fields: sc-bytes cs-uri-stem c-ip date time\n"
        + "7 /a d 2025-10-26 00:50:01\n"
    )
    assert played([write(tmp_path, log)]) == [(0, "c", "/a", 7)] * 9 + [(1, "d", "/a", 7)]
    with pytest.raises(InputError, match="line 14: it does not have the 5 fields"):
        learn(requests=write(tmp_path, log + "7 /a d\n"))


@pytest.mark.parametrize("block", [2000, 2**20])
def test_a_query_that_json_seldom_has_is_not_lost(block, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", block)
    asked = [ONE_OF_EACH[0]] * 201 + [ONE_OF_EACH[1]] + [ONE_OF_EACH[0]] * 9
    assert played([write(tmp_path, logged("Elastic", asked))]) == served(asked)


@pytest.mark.parametrize("form", ["combined", "Squid", "S3", "Caddy", "LogFormat"])
def test_a_line_that_is_cut_short_is_refused_by_its_number(form, tmp_path):
    log = logged(form, ONE_OF_EACH * 20)
    path = write(tmp_path, f"{log}\n{log[:30]}\n{log}")
    with pytest.raises(InputError, match=r"line 82: it .* not .*--skip-bad-rows"):
        played([path], log_format=FORMS[form][2])
    assert len(played([path], log_format=FORMS[form][2], skip_bad_rows=True)) == 160


def test_a_log_format_that_the_shell_emptied_is_refused(tmp_path):
    with pytest.raises(InputError, match="single quotes"):
        learn(requests=write(tmp_path, "a"), log_format=' -  [] "" ')
