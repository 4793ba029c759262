"""Compact designs: a netlist and hardware come in; a schedule with its RAMs and control goes out.

A compact design is a small processor made for one graph. Every task runs on a shared unit, words
wait in RAMs and registers, and a stored program drives it all. Read `storage.py` first, for what is
built, and then `building.py`, which runs the passes:

1. `posing.py` makes tasks (`expansion.py`) from few kinds of piece (`pieces.py`), and sees through
   the delays (`delays.py`).
2. `bundles.py` ties the tasks of a vector together, `ordering.py` lines the bundles up, and
   `placing.py` gives each its cycles.
3. `waits.py` finds the words that must wait, `allocation.py` gives them RAMs and registers, and
   `addresses.py` lays each RAM out.
4. `control.py` writes down what happens in each cycle, and `repeats.py` rolls that into loops.
5. `styles.py` puts each memory in block RAM, LUT RAM or logic.

The result is a CompactSchedule (`schedule.py`). `verify.py` checks it, `listing.py` prints it, and
`datapath.py` runs it, cycle by cycle.
"""
