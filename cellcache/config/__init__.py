"""The data that every other package shares: scenarios, plans and settings. It imports no other.

A user's file becomes an object here, and is checked once, on the way in. `documents` reads and
writes the JSON, within `limits`. `scenario` says what is to be planned, and `plan` what was
decided and whether that fits a scenario. `allocation` is the part of a compact plan that lists
bundles instead of files. `catalogue` turns a scenario's files into arrays, for code that must go
through a million of them.

`settings`, `hours` and `state` describe a running fleet: its options, and the folder that outlives
a restart. `units` reads sizes such as "30 MB", `arrays` lets numpy arrays be fields of a message,
and `errors` has the two exceptions that a user is meant to see.
"""
