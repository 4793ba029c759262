"""Estimates: a design and its hardware come in; the best schedule and its figures go out.

Read `scheduling.py` first. Where the units are left open, `folding.py` tries several sets of them.
`resources.py` prices a schedule on its device, and `figures.py` reports it.
"""
