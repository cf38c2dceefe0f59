"""The web page of a fleet. It only listens: all that it knows comes from MQTT topics.

Messages reach the `watcher`, an agent that does no I/O. It files them in

    members    each service's pulse, and what each helper offers, holds and is routed
    files      the files' sizes, and the bundles by which a compact fleet names them
    history    the rounds, and the shares of traffic that were planned and measured
    traffic    hits, misses, fills and backhaul over time, and the files that are missed most
    layout     the map, with `spring_layout` for helpers that have no position

`problems` judges that knowledge. It is the one place that says what is wrong, for the page,
`/healthz`, the metrics and `cellcache health` alike. `views` turns the rest into JSON, `lookup`
explains where a user gets a file, and `metrics` restates the JSON for Prometheus.

`server` joins the watcher to a broker and to a web server. A request passes the `locks` and is
answered in `pages`. Open tabs follow the `feed` of changes, which the scripts in `static/` draw.
"""
