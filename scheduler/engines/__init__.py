"""Engines: a program and the raw words of its inputs come in, and those of its outputs go out.

They give values only, and know nothing of cycles. Read `engine.py` first, then `interpreter.py`,
which is the reference. `native/` is fast, and gives the same bits in fixed point. In floating point
the last bits may differ: it fuses products with sums, reorders sums and flushes denormals.
"""
