"""Estimates: a design and its hardware come in; the best schedule and its figures go out.

Read `scheduling.py` first. Where the units are left open, `choosing.py` weighs designs in registers
(`folding.py`) against compact ones (`lanes.py`). `resources.py` prices a schedule on its device,
with `compact.py`, and `figures.py` reports it.
"""
