"""Decides the settings that are `auto`, and checks that averaging suits the model and the data."""

import math
from dataclasses import dataclass, replace

import numpy as np

from msfilter_core.data import Observations
from msfilter_core.dynamics import dynamics_of
from msfilter_core.dynamics.averages.fast_groups import group_species
from msfilter_core.dynamics.base import remembered
from msfilter_core.dynamics.compiled import CompiledDynamics
from msfilter_core.dynamics.network import event_rates
from msfilter_core.dynamics.pilot import Mixing, measure_mixing, pilot_settings, prior_mixing, visited_states
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.models.base import Model, abridged
from msfilter_core.models.reactions import ReactionNetwork
from msfilter_core.models.structure import conserved_totals, write_total
from msfilter_core.settings import Settings
from msfilter_core.tuning.burst_lengths import (
    BIAS_PER_EXTRA_VARIANCE,
    choose_burst_lengths,
    drift_noise,
    round_off,
)

SAMPLES_PER_RELAXATION = 10
SHORT_GAP = 5  # in relaxation times
LOW_EVENT_RATIO = 20
NOTABLE_EXTRA_VARIANCE = 0.05
SLOW_RATE_LIMIT = 0.2  # the slow variables' rate of change, times the fast relaxation time


@dataclass(frozen=True)
class Tuning:
    settings: Settings
    notes: list[str]  # what was chosen
    warnings: list[str]


@dataclass(frozen=True)
class _Scales:
    """What a pilot found, in units of eps where it concerns the fast part."""

    micro_step: float
    relaxation: float
    drift_noise: float  # see burst_lengths.drift_noise
    slow_rate: float
    event_rates: tuple[float, float] | None


def tune(model: Model, settings: Settings, observations: Observations) -> Tuning:
    """Settings with every `auto` decided. The same model, settings and observations give the same answer."""
    gaps = np.diff(observations.times, prepend=settings.t0)
    gaps = gaps[gaps > 0] if (gaps > 0).any() else np.ones(1)
    chosen, scales = settings, None
    if model.fast_variables and isinstance(dynamics_of(model, settings), CompiledDynamics):
        try:
            scales = _measure(model, pilot_settings(settings), float(gaps.sum()))
            chosen = _with_steps(settings, scales, float(np.median(gaps)))
            if chosen.undecided:
                chosen = choose_burst_lengths(
                    model, chosen, observations, scales.relaxation / scales.micro_step
                )
        except (FilterError, UnsupportedError):
            pass  # the estimators that this concerns meet the same trouble, and report it as their own
    notes = [f"{key} = {getattr(chosen, key):g}" for key in settings.undecided if key not in chosen.undecided]
    chosen = replace(chosen, **{key: getattr(Settings, key) for key in chosen.undecided})
    warnings = _separation_doubts(scales, chosen.eps, float(gaps.min())) if scales else []
    if scales and settings.M_drift != "auto":
        warnings += _drift_doubts(scales, chosen)
    return Tuning(chosen, [f"A pilot run chose {', '.join(notes)}."] if notes else [], warnings)


@remembered(256)
def _measure(model: Model, settings: Settings, duration: float) -> _Scales:
    rates = None
    if isinstance(model, ReactionNetwork):
        states = visited_states(model, replace(settings, micro_step=1.0), duration)
        spacing = 1 / (event_rates(model, states, settings.t0)[0] or 100.0)  # about one event
        settings = replace(settings, micro_step=spacing) if (undecided := settings.undecided) else settings
        mixing = measure_mixing(dynamics_of(model, settings), states, settings.t0)  # type: ignore[arg-type]
        rates = event_rates(model, mixing.trace.reshape(len(states), -1), settings.t0)
    else:
        undecided, mixing = [], prior_mixing(model, settings)
    dynamics, micro_step = dynamics_of(model, settings), float(settings.micro_step)
    relaxation = mixing.relaxation * micro_step
    noise = drift_noise(dynamics, mixing, settings.t0) * micro_step
    if undecided:  # where the fast reactions have run out there is no relaxation time, only their spacing
        micro_step = round_off(max(relaxation, micro_step) / SAMPLES_PER_RELAXATION, digits=1)
    return _Scales(
        micro_step, relaxation, noise, 0.0 if rates else _slow_rate(model, settings, mixing), rates
    )


def _slow_rate(model: Model, settings: Settings, mixing: Mixing) -> float:
    """How fast the quickest slow variable of an SDE forgets its own value: the mean of |da/dx|."""
    dynamics, states, rates = dynamics_of(model, settings), mixing.trace[:, -1], [0.0]
    drift = dynamics._slow_terms(states, settings.t0)[0]
    for row in range(len(model.slow_variables)):
        nudged, nudge = states.copy(), 1e-6 * (np.abs(states[row]).mean() or 1.0)
        nudged[row] += nudge
        change = dynamics._slow_terms(nudged, settings.t0)[0][row] - drift[row]
        rates.append(float(np.nan_to_num(np.abs(change) / nudge).mean()))
    return max(rates)


def _with_steps(settings: Settings, scales: _Scales, gap: float) -> Settings:
    settings = replace(settings, micro_step=scales.micro_step)
    if settings.macro_step != "auto":
        return settings
    # Holding a noisy propensity for a time h lowers the rate by a share h Var/(2 mean): keep that to 0.5%.
    burst = scales.micro_step * int(Settings.M_drift if settings.M_drift == "auto" else settings.M_drift)
    longest = 0.01 * burst / scales.drift_noise if scales.drift_noise else math.inf
    return replace(settings, macro_step=round_off(min(max(longest, gap / 1e4), gap / 4), digits=1))


def _separation_doubts(scales: _Scales, eps: float, shortest_gap: float) -> list[str]:
    relaxation, (fast, slow) = scales.relaxation * eps, scales.event_rates or (0.0, 0.0)
    if shortest_gap < SHORT_GAP * relaxation:
        reason = f"a gap of {shortest_gap:g} is only {shortest_gap / relaxation:.2g} fast relaxation times"
    elif scales.slow_rate * relaxation > SLOW_RATE_LIMIT:
        reason = f"the slow variables are only {1 / (scales.slow_rate * relaxation):.2g} times slower"
    elif 0 < fast / eps < LOW_EVENT_RATIO * slow:
        reason = f"there are only {fast / eps / slow:.2g} fast events to a slow one"
    else:
        return []
    return [f"scales are not separated: at eps={eps:g}, {reason}, so averaging is biased. Use standard."]


def _drift_doubts(scales: _Scales, settings: Settings) -> list[str]:
    """Warn where the bias from short drift bursts would stand out from the Monte Carlo error."""
    slow_rate = scales.event_rates[1] if scales.event_rates else 0.0
    hold = 1 / max(1 / float(settings.macro_step), slow_rate)
    extra = hold * scales.drift_noise / (int(settings.M_drift) * scales.micro_step)
    if extra < NOTABLE_EXTRA_VARIANCE or BIAS_PER_EXTRA_VARIANCE * extra < settings.particles**-0.5:
        return []
    return [
        f"drift bursts do not mix: with M_drift={settings.M_drift}, their noise adds about {extra:.0%} to "
        "the slow variance, which biases averaged and multiscale. Raise M_drift, or set M=auto."
    ]


def describe(model: Model, settings: Settings, duration: float) -> tuple[list[str], list[str]]:
    """Lines on the model's structure and measured time scales, and warnings about them."""
    lines = [
        f"slow: {abridged(model.slow_variables, 20) or 'none'}",
        f"fast: {abridged(model.fast_variables, 20) or 'none'}",
    ]
    if isinstance(model, ReactionNetwork):
        lines += _structure(model)
    if not (model.fast_variables and isinstance(dynamics_of(model, settings), CompiledDynamics)):
        return lines, []
    try:
        scales = _measure(model, pilot_settings(settings), float(duration))
    except (FilterError, UnsupportedError) as error:
        return lines, [f"no averaging: {error}"]
    lines.append(
        f"fast relaxation time, measured: {scales.relaxation * settings.eps:.2g} at eps={settings.eps:g}"
    )
    if scales.event_rates:
        fast, slow = scales.event_rates[0] / settings.eps, scales.event_rates[1]
        ratio = f"{fast / slow:.2g}" if slow else "infinite"
        lines.append(f"events in unit time, measured: {fast:.2g} fast, {slow:.2g} slow; ratio {ratio}")
    return lines, _separation_doubts(scales, settings.eps, duration)


def _structure(model: ReactionNetwork) -> list[str]:
    changes = model.stoichiometry[:, : len(model.species)]
    always = [write_total(row, model.species) for row in conserved_totals(changes)]
    fast_changes = changes[[reaction.fast for reaction in model.reactions]]
    slowly = [write_total(row, model.species) for row in conserved_totals(fast_changes)]
    slowly = [total for total in slowly if total not in (*always, *model.slow_variables)]
    lines = [f"conserved totals: {'; '.join(always) or 'none'}"]
    lines += [f"totals that only slow reactions change: {'; '.join(slowly)}"] * bool(slowly)
    groups = "; ".join(abridged(group, 20) for group in group_species(model))
    return lines + [f"independent fast groups: {groups}"] * bool(groups)
