"""The `cellcache` command. It reads options, calls the packages below, and prints.

`app` lists the commands, and turns signals and expected failures into exit codes. Each command is
the function `command` of the module with its name, and only the one that is run gets imported, so
that a helper stays small.

The other modules are shared. `options`, `solver_options` and `trace_options` declare options.
`serving` runs a service until a signal stops it. `results` shows a plan, and `rounds` a live
fleet's rounds. All print through `console`: results to standard output, and progress and warnings
to standard error.
"""
