"""A whole fleet in one process, for `run`, `demo` and Python programs.

`local` starts a broker unless one is named, the coordinator, an agent for each helper and, with
content, the origin and the helpers' HTTP server. They are the same services that are deployed one
by one, and all that passes between them is MQTT and HTTP. `api` wraps that as `Fleet` and `run`.
For the demo, `city` makes up a scenario, and `news` a request log.
"""
