"""Estimates: a design and its hardware come in; the best schedule and its figures go out.

Read `scheduling.py` first. Where the units are left open, it chooses among the `foldings.py`.
`schedule.py` prices each on its device. `figures.py` reports the result, with what limits it
(`bottleneck.py`) and how far it can be trusted (`calibration.py`). With several rates,
`multirate.py` chooses a design for each part, and `loads.py` reports on each rate.
"""
