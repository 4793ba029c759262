"""Whatever executes a netlist: engines, schedules and the cycle-level run."""
