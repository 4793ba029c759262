"""Placing a schematic: symbols and their connections go in, and all get places on a page.

Start with `parts.py`, which has what a schematic is made of, and `placing.py`, which runs the
steps. Symbols stand in columns, and wires turn only in the gutters between those:

1. `columns.py` gives each symbol its column, in signal order.
2. `hops.py` cuts each wire into a passage through each column and a hop across each gutter.
3. `stacking.py` orders what shares a column, for few crossings.
4. `heights.py` finds the heights at which most wires are straight.
5. `tracks.py` gives each turn its place in a gutter, and `placing.py` each column on the page.

Steps 1 and 4 are linear programs, which `spacing.py` solves. `leads.py` turns some terminals up or
down. Nothing here knows of graphs or DOT. Lengths are in points, and y grows downwards.
"""
