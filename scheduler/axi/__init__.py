"""AXI cores: a schedule comes in; Verilog with AXI ports, and the files around it, go out.

Read `layout.py` first, for where each word lies in the streams and the registers, and then
`wrapper.v`, which is the logic of the buses. `datapath.py` gives the plain design the further ports
that the wrapper needs, and `readback.py` finds the weights in its RAMs. `package.py` puts these
together with the test bench (`bench.py`), the C header (`header.py`) and the data sheet
(`sheet.py`).
"""
