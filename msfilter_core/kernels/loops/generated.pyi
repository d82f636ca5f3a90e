"""What a program defines ahead of its loops. `s` is a block's state, `p` parameters, `z` observed values."""

from collections.abc import Callable
from typing import Any

_Device = Callable[..., Any]

ROWS: int  # rows of the state
CLOCK: float  # 1, or 0 where t stands still

# From the loop that moves the state: euler, ssa or still
advance: _Device  # (s, rng, tally, p, t, duration, steps): `steps` Euler steps, or SSA up to that tally
next_sample: _Device  # the same, from one sample of a burst to the next

# Weighing
QUANTITIES: int
SUMS: int  # rows for the running sums of the quantities
VARIES: tuple[bool, ...]  # whether each quantity changes within a burst
FAST: int
log_density: _Device  # (s, p, t, z)
quantities: _Device  # (s, p, t, out)
fast_values: _Device  # (s, out)

# SDEs; `noise` and `step` are described in stepping.py
MOTIONS: int
MACRO_MOTIONS: int
TERMS: int  # averages that the slow equations need
EXTENDED: int  # ROWS + TERMS: macro steps find the averages after the state
noise: _Device
step: _Device
macro_noise: _Device
macro_step: _Device
terms: _Device  # (s, p, t, out)
restart: _Device  # (s): puts the fast variables at 0

# Quadrature over u, which stands for the fast variable y
LOWEST: float
HIGHEST: float
FIRST_TERM: int  # where the terms start among the quantities
AXES: int
place: _Device  # (s, p, t, u): sets y; returns 2 alpha / beta^2 and 1 / beta^2, both times dy/du
coordinates: _Device  # (s, out): the slow variables along the table's axes
integrate_stationary: _Device  # from the loop quadrature
mean_of: _Device  # likewise

# Reactions; the functions are described in network_programs.py
EVENTS_BETWEEN_CHECKS: int  # from the loop ssa
REACTIONS: int
PARTIAL_SUMS: int
SLOW_REACTIONS: int
SLOW_PARTIAL_SUMS: int
cumulate: _Device
fire: _Device
settle: _Device
slow_cumulate: _Device
slow_fire: _Device
slow_settle: _Device
