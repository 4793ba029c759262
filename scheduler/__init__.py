"""The back ends: a program comes in; results, schedules, estimates and Verilog go out.

Each folder imports only those before it: `engines` (values only), `timing` (schedules), `compact`
(schedules with RAM), `estimate` (choosing a design and reporting it), `run` (users' arrays in,
results out), `rtl` (Verilog) and `axi` (cores). `export.py` writes those last two to files.
Read `engines/interpreter.py` first: it is the plainest account of what a program means.
"""
