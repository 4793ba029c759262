"""Verilog: a schedule comes in; a design, a test bench and its vectors go out.

Read `frames.py` first. `top.py` and `compact.py` write the controller and connect the units, and
`units.py` writes each unit's module. `bench.py` writes the test bench, which `tools.py` runs;
`synthesis.py` runs Yosys and nextpnr.
"""
