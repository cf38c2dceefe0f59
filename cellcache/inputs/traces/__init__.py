"""From traces to how users move.

A trace may list events, sessions or positions: `columns` tells which, with `headerless` if it has
no titles. `reading` brings all three to one form, a `Trace`, in which a row says that a user is at
a helper, or away, from some time on (`sessions` does that for sessions that overlap). `presence`
looks at each user once a slot, and gives `Stays`. From those, `estimators` counts the Markov chain
for `learn`, and `walks` lists the real walks that a plan is judged on.

Rows are arrays in order of user and then time, so the cost follows the rows and not the time that
they span. `blocks` sorts them, and shares the work among the cores.
"""
