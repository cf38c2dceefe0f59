"""From request logs to the catalogue, its popularity, and single requests.

    log_columns     which column is the URL, the status, the client and so on
    log_rows        each table's served GET requests, as numbers
    urls            which URLs are one file
    ranges          which answers with 206 are one request
    request_logs    all of those in turn, and each file's size: a `Log`

From a `Log`, `popularity` counts who asks for what and `crowd` makes users of that, for `learn`.
`timeline` puts the requests in order of time, for `simulate` and `replay`. With no log, `catalogue`
makes files up or lists a folder's, and `zipf` gives them a popularity.
"""
