"""Number formats, rotators, and the timing and cost of hardware."""
