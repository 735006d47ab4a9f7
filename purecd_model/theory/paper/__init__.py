"""The paper: its two algorithms, its six schedules of steps, and the bounds that it proves."""
