"""Users' files become scenarios: traces, sites, request logs and folders of content.

`learning.learn` is the way in, and `loading.load` reads a scenario that is already written, as JSON
or as TOML (`toml_scenario`). Data passes through four packages:

    tables    any file or DataFrame -> batches of rows, whose columns have roles
    sites     rows -> the helpers' ids and positions, and a crowd's positions
    traces    rows -> who was where, and when -> a Markov chain, or real walks
    demand    rows -> the catalogue and its popularity, or single requests in order of time

Two objects go everywhere. The `options` say how to read and what to assume. The `report` collects
what was understood, passed over and skipped, for the summary. One rule holds throughout: input that
could mean two things is refused or gets a warning, which names the option that settles it.

This package is imported by every service, so only `learn` and what it calls may load polars.
"""
