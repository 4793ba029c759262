"""Finished hardware as typed components. It knows no schedule.

Read `components.py` first, and then `module.py`, with which a design is put together. `simplify.py`
merges and trims the components, and maps the memories. `counting.py` counts and times them.
`verilog.py` and `listing.py` print them, with the names of `names.py`. `units.py` opens a unit's
circuit up into the same components, for printing.
"""
