"""The compiled engine: a program comes in, and machine code with a table to drive it goes out.

LLVM, a compiler library, turns each distinct action into machine code once. The table lists which
action to run on which addresses, so the code does not grow with a large filter. A processor can do
one operation on several numbers at once; each of those places is a lane.

Read `compiled.py` first, and then `actions.py` and `table.py`. docs/engine.md says what each of the
other files does.
"""
