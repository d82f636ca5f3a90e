"""What the program of a network defines ahead of its loops. `codegen/network_source.py` has the details."""

from collections.abc import Callable
from typing import Any

_Device = Callable[..., Any]

ROWS: int  # of the state: the variables, then whether each event's trigger held
GIVEN: int  # rows of `u`
FROZEN: bool  # `cumulate` and `fire` are those of the fast reactions alone

# Reactions: all of them, or the fast ones; and the slow ones
REACTIONS: int
PARTIAL_SUMS: int
cumulate: _Device  # (s, p, t, u, out)
fire: _Device  # (s, p, sums, pick)
SLOW_REACTIONS: int
SLOW_PARTIAL_SUMS: int
slow_cumulate: _Device
slow_fire: _Device
slow_propensities: _Device  # (s, p, t, u, out)
LEAPING: bool
leap: _Device  # (s, rng, p, rates, span)

# Time
EVENTS: bool
SWITCHED: bool  # there are switch times
SMOOTH: bool  # propensities vary between them
INPUTS: int  # where in `p` the table of inputs is
LINES: int  # the number of inputs
IS_STEP: tuple[bool, ...]
PROPOSALS: int  # in a window of time
next_switch: _Device  # (s, p, t, u, first): the earliest switch time after t, or else `first`
settle: _Device  # (s, p, t, u)
total_bounds: _Device  # (s, p, first, last, u)

# Exact averages
WEIGHT_ROWS: int
average_chains: _Device  # (s, p, t, u): writes the means to `u`
weigh_chains: _Device

# From the loop timeline
just_after: _Device
just_before: _Device
may_go_on: _Device
next_stop: _Device
pass_time: _Device
read_lines: _Device
read_lines_before: _Device
require: _Device
run_events: _Device
stretch_from: _Device

# From the loop ssa
EVENTS_BETWEEN_CHECKS: int
direct_method: _Device

# From the loop that gives the slow reactions their rates: plain_rates, nested or chain_rates
averaged_total: _Device
leap_propensities: _Device
after_leap: _Device
