"""Tasks: a program comes in, and the problem that both schedulers solve goes out.

Read `graph.py` first, which takes a program apart into scalar tasks. `problem.py` adds their timing
and the units that they share, and `loops.py` finds the iteration bound.

A program with several rates is first cut into `parts.py`, after `retiming.py` and `placement.py`.
"""
