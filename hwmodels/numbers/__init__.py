"""Number formats, and exact arithmetic on words.

Formulas on words come in (`words.py`), and routines go out: fixed lists of integer or float
operators, with the range of every result. Read `routine.py` first, then `operators.py`.
"""
