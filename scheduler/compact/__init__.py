"""Compact designs: a netlist and hardware come in, and a binding goes out.

A compact design is a small processor made for one graph. Every task runs on a shared unit, values
wait in RAMs and registers, and a stored program drives it all. Read `building.py` first.

1. `problem.py` makes the tasks (`expansion.py`) from a few kinds of piece (`pieces.py`), and maps
   delay lines to circular buffers.
2. `bundles.py` ties the tasks of a vector together, and `placing.py` gives each bundle its cycles.
3. `allocation.py` gives each value a register, or an address in a RAM.
"""
