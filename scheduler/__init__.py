"""The back ends: a program comes in; results, schedules, estimates and finished hardware go out.

Each folder imports only those before it: `engines` (values only), `tasks` (what is scheduled),
`binding` (what a scheduler decides, and all that follows from it), `modulo` and `compact` (the two
schedulers), `estimate` (choosing a design and reporting it) and `run` (users' arrays in, results
out). Read `engines/interpreter.py` first: it is the plainest account of what a program means.
"""
