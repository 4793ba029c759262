"""The binding: the one result of both schedulers, and all that is derived from it.

Read `storage.py` first, and then `binding.py`: each task's unit, each value's register or RAM
address, and the control lines. `control.py` makes a stored program of those lines.

`verify.py` checks a binding, `listing.py` prints it, and `clocked.py` runs it cycle by cycle, under
the SimPy processes of `cycles.py`. `rtl.py` turns it into components: those of `controller.py`,
`datapath.py` and, for an AXI core, `core.py` with its `layout.py` and `readback.py`.

With several rates, `system.py` joins the bindings of the parts. `clocked_system.py` runs that, and
`links.py` and `fifos.py` turn it into components.
"""
