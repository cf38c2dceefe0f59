"""A cache on disk in front of another server. Each helper has one, and so may the origin.

`proxy` answers a request: from the `store` if RFC 9111 and `copies` allow it, and else from
`upstream`, whose response `incoming` reads. A miss that is worth keeping becomes a `fill`, which
clients read while it is written. `shares` has the record of a stored file and `folder` its place on
disk. `blocks` reads it back through its checksums, and `recoding` turns a whole file into coded
symbols and back.
"""
