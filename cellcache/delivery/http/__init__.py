"""HTTP, as the origin and the helpers both speak it.

A request enters at `server`, and `targets` says which file it names and for whom. Someone then
makes a `Reply` (`replies`): a `Head`, whose rules of freshness are in `heads`, and a body.
`conditions` picks the status and the span of bytes, and `exchange` sends them, by `sending`.
`viewings` tells a new request from a later range of an earlier one, and `meter` counts and logs
what was done. `media_types` knows files by their names, and `manifests` edits those of DASH.
`links` signs and checks links, and `asking` is the client's side.
"""
