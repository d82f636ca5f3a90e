"""Parameters from data. Every step is a pure function of its random streams, and can run on any worker."""
