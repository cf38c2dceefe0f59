"""From any file or DataFrame to batches of rows, in which each useful column has a role.

    archives    paths -> files, through folders and zip archives -> bytes, expanded
    text        bytes -> UTF-8, in blocks of lines
    opening     a file -> a `Table`, by `formats`, `delimited`, `xlsx` or polars itself
    columns     a table's titles -> the column for each role, such as `user` or `time`
    rows        a table -> `Rows`, a batch at a time; here a bad row is refused, or skipped

Cells stay text until their role is known. Then `ids`, `quantities` and `time_columns` (with
`time_cells` and `date_formats`) turn a batch's column into an array, and tell the `Rows` which
cells were bad. Only the columns that have a role are read, and a text file is never in memory whole
unless it is a document of JSON or XML.
"""
