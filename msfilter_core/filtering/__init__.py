"""The particle filter: its step, its time loop, and what it records."""
