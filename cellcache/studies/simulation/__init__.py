"""Playing a request log through policies, to see which would have served it best.

`simulate` reads the log and plays it through each policy. `schedule` reads the options that are
about time. The figures are gathered in `results`, and shown by `tables` and `plots`.
"""
