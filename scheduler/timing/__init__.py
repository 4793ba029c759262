"""Static schedules: making them, checking them, and running them cycle by cycle."""
