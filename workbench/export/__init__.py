"""Files for other tools: a design comes in; its Verilog and all that goes with it go out.

Read `verilog.py` first. `benches.py` writes the test bench, on the run of `stimulus.py`. A core
also gets its `registers.py`, its `package.py` and its data `sheet.py`. `tools.py` runs the
simulators, and `synthesis.py` runs Yosys and, with `routing.py`, nextpnr.
"""
