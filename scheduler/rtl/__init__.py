"""Verilog: a schedule comes in; a design, a test bench and its vectors go out.

Read `export.py` first. `top.py` writes the controller and connects the units, `units.py` writes
each unit's module, and `tools.py` runs the simulators and synthesis tools on the result.
"""
