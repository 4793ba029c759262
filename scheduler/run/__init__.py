"""Runs: a design and the user's arrays come in, and a Result goes out.

This is all that lies between the user and an engine: checking and encoding signals, keeping state
between chunks, and reporting overflows and faults. Read `simulator.py` first. `states.py` shows
its state to users, `quick.py` serves its short calls, and `fitting.py` finds a filter's last
weights. `faults.py` says what went wrong, and `trials.py` tries signals out. `timebase.py` says
how many samples each rate has in a chunk.
"""
