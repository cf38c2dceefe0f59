"""A researcher's tools: judging a plan, and comparing solvers."""
