"""Lowering: a netlist and number formats come in, and a program goes out.

Each value gets a format, and each operation a kernel: the routine that does it on raw words. Read
`program.py` first for what is made, then `arithmetic.py` for what each primitive computes, and
`lower.py` for the pass. `losses.py`, `resolution.py` and `silence.py` give its warnings, and
`noise.py` a test bench's random numbers. `rates.py` says when each step of several rates is due.
`nests.py`, `fusion.py` and `delays.py` find the loops that every back end reads.
"""
