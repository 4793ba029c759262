"""Verilog from a schedule, its test bench, and the tools that check it."""
