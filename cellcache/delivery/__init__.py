"""Real bytes: serving files over HTTP, storing them, and the erasure code.

Files enter at the `origin`, from a folder (`content`) or a web server. They reach a helper's store
in two ways. A miss passes through the helper, and is stored as it goes; or the helper orders
symbols ahead, which the origin makes with `coding`, from the range that `ranges` has given it.
They leave as whole files for any HTTP client, or as symbols for a moving user, which `client` and
`download` put together.

    http/       RFC 9110 and 9111, signed links, the access log: one implementation for all servers
    cache/      the store on disk, and the shared cache that a helper and the origin each run on it
    origin/     the origin server, and its agent

`protocol` has what they tell each other over HTTP, and `purging` is the operator's side of a purge.
`settings`, `listener` and `pacing` serve them all. Bytes never travel over MQTT, and nothing here
decides what a helper holds: `cellcache.agents` joins these parts to a helper's decisions.
"""
