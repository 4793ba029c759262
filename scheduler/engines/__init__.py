"""Engines: a program and the raw words of its inputs come in, and those of its outputs go out.

They give values only, and know nothing of cycles. Read `engine.py` first, then `interpreter.py`,
which is the reference. `native/` must give the same bits, fast.
"""
