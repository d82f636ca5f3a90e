"""The time scales of a reaction network, at states from along its way."""

import math
from dataclasses import replace

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.base import Dynamics
from msfilter_core.dynamics.chunk import Chunk
from msfilter_core.dynamics.leap_pilot import CHANGE_IN_A_LEAP, FEWEST_LEAPS, measure_pace, variation_in_time
from msfilter_core.dynamics.mixing import PARTICLES, measure_mixing
from msfilter_core.dynamics.schemes.ssa import event_rates, prior_rates
from msfilter_core.errors import Notice, UnsupportedError
from msfilter_core.models.base import Model
from msfilter_core.models.fast_groups import group_species
from msfilter_core.models.reactions import ReactionNetwork
from msfilter_core.models.sections import abridged
from msfilter_core.models.structure import conserved_totals, write_total
from msfilter_core.settings import Settings
from msfilter_core.streams import Stream
from msfilter_core.tuning.scales import Scales, Survey, round_off

SAMPLES_PER_RELAXATION = 10
CHANGE_IN_A_MACRO_STEP = 0.1  # of a propensity that varies in time, as a share of it
DEAR_SECONDS, WORTHWHILE_GAIN = 10.0, 5.0  # of a filter by the SSA, before leaps are suggested
_STAGES = 4
_STAGE_EVENTS = 50_000


class NetworkSurvey(Survey):
    model: ReactionNetwork

    def measure(self, duration: float) -> Scales:
        model, settings, states = self.model, self.settings, self._visited_states(duration)
        if undecided := settings.micro_step == "auto":  # for now, samples are about one event apart
            settings = replace(settings, micro_step=1 / (event_rates(model, states, settings.t0)[0] or 100.0))
        mixing, step = (
            measure_mixing(Dynamics(model, settings), states, settings.t0),
            float(settings.micro_step),
        )
        rates = event_rates(model, mixing.trace.reshape(len(states), -1), settings.t0)
        relaxation, noise = mixing.relaxation * step, self.drift_noise(mixing, settings.t0) * step
        if undecided:  # where the fast reactions have run out there is no relaxation time, only their spacing
            step = round_off(max(relaxation, step) / SAMPLES_PER_RELAXATION, digits=1)
        variation = variation_in_time(model, states, settings.t0, duration)
        longest = CHANGE_IN_A_MACRO_STEP / variation if variation else math.inf
        return Scales(step, relaxation, noise, event_rates=rates, longest_macro_step=longest)

    def _visited_states(self, duration: float) -> Array:
        """A network's rates may bear no likeness to those at its start.

        The full system runs at an eps that keeps it cheap: the slow path hardly depends on it.
        """
        t0, span = self.settings.t0, duration / _STAGES
        eps = max(prior_rates(self.model, t0)[0], 1.0) * span / (_STAGE_EVENTS / 4)
        settings = replace(self.settings, eps=eps, max_events=_STAGE_EVENTS)
        if any(reaction.noise for reaction in self.model.reactions):
            settings = replace(settings, jumps="leap", leap_step=span / 100)
        dynamics = Dynamics(self.model, settings)
        visited = [dynamics.scheme("evolve").start(Stream(("pilot",)), PARTICLES)]
        for stage in range(_STAGES):
            chunk = Chunk(visited[-1], Stream(("pilot", stage)))
            dynamics.evolve(chunk, t0 + stage * span, t0 + (stage + 1) * span)
            visited.append(chunk.states)
        return np.hstack([states[:, : 2 * PARTICLES // len(visited)] for states in visited])

    def slow_terms(self, states: Array, time: float) -> tuple[Array, Array]:
        rates = self.model.propensities(self.model.slow_reactions, states, time)
        return rates, rates

    def structure(self) -> list[str]:
        model = self.model
        changes = model.stoichiometry[:, : len(model.species)]
        always = [write_total(row, model.species) for row in conserved_totals(changes)]
        fast_changes = changes[[reaction.fast for reaction in model.reactions]]
        slowly = [write_total(row, model.species) for row in conserved_totals(fast_changes)]
        slowly = [total for total in slowly if total not in (*always, *model.slow_variables)]
        lines = [f"conserved totals: {'; '.join(always) or 'none'}"]
        lines += [f"totals that only slow reactions change: {'; '.join(slowly)}"] * bool(slowly)
        groups = "; ".join(abridged(group, 20) for group in group_species(model))
        return lines + [f"independent fast groups: {groups}"] * bool(groups)


def suggest_leaping(model: Model, settings: Settings, duration: float, n_times: int) -> list[Notice]:
    """A note, if the slow events of one filter would take long and leaps would be far cheaper."""
    if not model.can_leap or settings.jumps == "leap" or duration <= 0:
        return []
    dynamics = Dynamics(model, settings)
    ssa, counts = dynamics.scheme("relax"), model.draw_prior(Stream(("rates",)), PARTICLES, settings.t0)
    if max(counts.max(), ssa.rates[1] * duration / n_times) < 1000:  # small numbers need no pilot
        return []
    try:
        pace = measure_pace(dynamics, duration)
    except UnsupportedError:
        return []
    leaps = max(duration * pace.rate / CHANGE_IN_A_LEAP, FEWEST_LEAPS * n_times)
    leaping = Dynamics(model, replace(settings, jumps="leap", leap_step=duration / leaps)).scheme("evolve")
    gain, seconds = (
        pace.events / leaping.slow_work(duration),
        pace.events * settings.particles * ssa.seconds_per_step,
    )
    if seconds < DEAR_SECONDS or gain < WORTHWHILE_GAIN:
        return []
    text = (
        f"along its way a particle takes about {pace.events:.1g} slow events, so an exact filter needs some "
        f"{round_off(seconds, 1):,.0f} s of CPU, whatever the rates at t0 suggest. jumps=leap would be about "
        f"{round_off(gain, 1):,.0f} times faster, with an error that `msfilter check` measures."
    )
    return [Notice("consider leaping", text, level="note")]
