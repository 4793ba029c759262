"""Timing: a netlist and hardware come in; a schedule, and the datapath that it implies, go out.

`problem.py` turns the program into scalar tasks (`tasks.py`, `trimming.py`, `sharing.py`).
`solve.py` gives each a cycle and a unit (`bound.py`, `modulo.py`), which `verify.py` checks.
`connections.py` derives the multiplexers and registers. `datapath.py` and `cycles.py` run it all,
cycle by cycle. Read `tasks.py` first, then `schedule.py`.
"""
