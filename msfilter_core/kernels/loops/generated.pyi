"""What a program defines ahead of its loops. `s` is a block's state, `p` parameters, `z` observed values."""

from collections.abc import Callable
from typing import Any

_Device = Callable[..., Any]

ROWS: int  # rows of the state
CLOCK: float  # 1, or 0 where t stands still
INPUTS: int  # where `p` holds the address of the table of inputs

# From the loop that moves the state
advance: _Device  # (s, rng, tally, p, t, duration, steps): for the loop evolve
next_sample: _Device  # the same, from one sample of a burst to the next, with t from `sample_time`
start_samples: _Device  # (p, page, t, spacing, samples): prepares for a burst that ends at t
sample_time: _Device  # (p, page, t, spacing, samples, index)

# Weighing
QUANTITIES: int
SUMS: int  # rows for the running sums of the quantities
VARIES: tuple[bool, ...]  # whether each quantity changes within a burst
FAST: int
OBSERVED_ROWS: int
observe: _Device  # (p, z, t, rows(OBSERVED_ROWS)): returns `seen`, the Moment of an observation
log_density: _Device  # (s, seen)
quantities: _Device  # (s, seen, out)
fast_values: _Device  # (s, out)

# The timetable of an SDE, from which a step gets `now`; see simd/timetable.py
PAGE_ROWS: int
PAGE_STEPS: int
fill_page: _Device
on_page: _Device
at_step: _Device

# SDEs; `noise` is described in simd/stepping.py, and `step` in dynamics/schemes/euler.py
MOTIONS: int
MACRO_MOTIONS: int
TERMS: int  # averages that the slow equations need
EXTENDED: int  # ROWS + TERMS: macro steps find the averages after the state
noise: _Device
step: _Device
reject: _Device  # (s, tally): marks the lanes that have left their support
macro_noise: _Device
macro_step: _Device
macro_reject: _Device
terms: _Device  # (s, p, now, out)
restart: _Device  # (s): puts the fast variables at 0

# Quadrature over u, which stands for the fast variable y
LOWEST: float
HIGHEST: float
FIRST_TERM: int  # where the terms start among the quantities
AXES: int
place: _Device  # (s, p, now, u): sets y; returns 2 alpha / beta^2 and 1 / beta^2, both times dy/du
coordinates: _Device  # (s, out): the slow variables along the table's axes
integrate_stationary: _Device  # from the loop quadrature
mean_of: _Device  # likewise
