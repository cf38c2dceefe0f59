"""Things that stand still: the sites of helpers, and the users of a crowd.

`places` reads both from tables. `geography` reads positions, and finds the site that is nearest to
each, or all within a range. `helper_ids` gives a helper one id, whichever way sites, traces and
logs spell it.
"""
