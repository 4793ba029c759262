"""Searches that run a design many times: designs and signals go in, and findings come out.

Start with `sweeps.py`. It lists its cases with `trials.py`, draws any signals from `scenarios.py`,
runs `jobs.py`, takes means with `metrics.py`, and returns the `Sweep` of `results.py`; `paper.py`
uses it to redo the lattice paper.

The other two searches are `sizing.py`, for word lengths, and `exploration.py`, for throughput
against area. A sizing's formats are found by `sizing_search.py` and held by `sizing_result.py`;
`judging.py` scores its runs, and `outlook.py` finds whether the formats will last.
"""
