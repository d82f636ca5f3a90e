"""`fast: auto`: picks a network's fast reactions from a short seeded simulation of the full system."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import orth

from msfilter_core.data import Array
from msfilter_core.dynamics.base import Dynamics
from msfilter_core.dynamics.chunk import Chunk
from msfilter_core.dynamics.mixing import PARTICLES
from msfilter_core.dynamics.schemes.ssa import event_rates
from msfilter_core.errors import FilterError, InputError, Notice
from msfilter_core.models.description import MAX_VARIABLES
from msfilter_core.models.reactions import ReactionNetwork
from msfilter_core.settings import Settings, number, positive
from msfilter_core.streams import Stream
from msfilter_core.tuning.pilots import LOW_EVENT_RATIO, SHORT_GAP

STAGES = 400
STAGE_EVENTS = 5_000  # so a pilot path ends early after two million events
LEAST_TURNOVER = 10  # fast events to a slow one, among those that change any one fast species

Choice = NDArray[np.bool_]


@dataclass(frozen=True)
class _Pilot:
    """Averages over time and paths."""

    duration: float
    rates: Array  # of each reaction
    slopes: Array  # reactions x variables: how each rate depends on each count
    drift: Array  # how fast each variable grows or falls, on balance


def choose_fast(model: ReactionNetwork) -> tuple[list[str], Notice]:
    """The labels of the reactions that should be fast, and a note on what the pilot found."""
    t0 = model.configure().t0
    gap, spans = _window(model, t0)
    for span in spans:
        try:
            pilot = _run_pilot(model, t0, span)
        except FilterError as error:
            raise InputError(f"fast: auto: in the pilot simulation, {error}") from None
        if (fast := _best_choice(model, pilot, gap)) is not None or pilot.duration < 0.99 * span:
            break
    found = f"a pilot from t={t0:g} to {t0 + pilot.duration:.4g}"
    if fast is None:
        return [], Notice(
            "fast: auto",
            f"{found} found no useful separation, so it marks no reaction fast. No set of reactions "
            f"balances itself, fires {LOW_EVENT_RATIO} times as often as the rest and relaxes {SHORT_GAP} "
            f"times in a gap of {gap:g}. If your times differ, put observations.every and "
            "observations.until under `settings`.",
            level="note",
        )
    labels = [one.label for one, chosen in zip(model.reactions, fast, strict=True) if chosen]
    slow_rate, relaxation = pilot.rates[~fast].sum(), _relaxation(model, pilot, fast)
    ratio = f"{pilot.rates[fast].sum() / slow_rate:,.0f} fast events to a slow one" if slow_rate else ""
    doubt = " Slow events come sooner than that, so averaging may save no time."
    return labels, Notice(
        "fast: auto",
        f"{found} chose [{', '.join(labels)}]. Separation: {ratio or 'no slow events'}, and a fast "
        f"relaxation time of {relaxation:.2g}.{doubt if slow_rate * relaxation > 1 else ''}",
        level="note",
    )


def _window(model: ReactionNetwork, t0: float) -> tuple[float, list[float]]:
    """The gap between observations, and the lengths of pilot to try: a model may take long to wake up."""
    every, until = (model.settings.get(f"observations.{key}") for key in ("every", "until"))
    span = max(number()("settings: observations.until", until) - t0, 0.0) if until else 0.0
    gap = positive("settings: observations.every", every) if every else span / 10 or 1.0
    return gap, [span] if span else [10 * gap, 100 * gap, 1000 * gap]


def _best_choice(model: ReactionNetwork, pilot: _Pilot, gap: float) -> Choice | None:
    """Of the sets that can be averaged, the one that relaxes most often between two bursts."""
    marked = np.array([one.fast for one in model.reactions], dtype=bool)
    best, best_score = None, 0.0
    for fast in (candidate | marked for candidate in _candidates(model, pilot)):
        relaxation, slow_rate = _relaxation(model, pilot, fast), pilot.rates[~fast].sum()
        separated = pilot.rates[fast].sum() >= LOW_EVENT_RATIO * slow_rate and SHORT_GAP * relaxation <= gap
        # Each slow event needs a burst, and so does each observation.
        if separated and (score := 1 / (relaxation * (slow_rate + 1 / gap))) > best_score:
            best, best_score = fast, score
    return best


def _with_counters(model: ReactionNetwork) -> ReactionNetwork:
    """The same reactions, each of which counts its firings in a further variable.

    Propensities at sampled times would miss a reaction whose reactant lasts only an instant.
    """
    counters = [f"_firings_{index}" for index in range(len(model.reactions))]
    if len(model.variables) + len(counters) > MAX_VARIABLES:
        raise InputError(
            f"fast: auto takes up to {MAX_VARIABLES} species and reactions together. List the fast reactions."
        )
    return ReactionNetwork(
        species=dict.fromkeys(model.species, 0),
        reactions=[
            replace(one, change={**one.change, counter: 1}, fast=False, recorded=None)
            for one, counter in zip(model.reactions, counters, strict=True)
        ],
        parameters=model.parameters,
        _events=model.events,
        _levels=dict.fromkeys([*model.variables[len(model.species) :], *counters], 0),
    )


def _run_pilot(model: ReactionNetwork, t0: float, span: float) -> _Pilot:
    counting, stream, size = _with_counters(model), Stream(("fast",)), len(model.variables)
    dynamics = Dynamics(counting, Settings(t0=t0, max_events=10 * STAGE_EVENTS))
    prior = model.draw_prior(stream.child("prior"), PARTICLES)
    visited, times = [np.insert(prior, [size] * len(model.reactions), 0.0, axis=0)], [t0]
    for stage in range(STAGES):
        rate = sum(event_rates(model, visited[-1], times[-1]))
        times.append(times[-1] + span / max(STAGES, span * rate / STAGE_EVENTS))
        chunk = Chunk(visited[-1], stream.child(stage))
        dynamics.evolve(chunk, *times[-2:])
        visited.append(chunk.states)

    def rate_of_change(since: int) -> Array:
        return (visited[-1] - visited[since]).mean(axis=1) / (times[-1] - times[since])

    rates = rate_of_change(0)[size : len(counting.variables)]
    # A species that merely started far from its balance has stopped drifting by the second half.
    drift = np.minimum(np.abs(rate_of_change(0)), np.abs(rate_of_change(STAGES // 2)))[:size]
    values = model.values_at(np.hstack(visited), np.repeat(times, PARTICLES))
    slopes = np.zeros(model.stoichiometry.shape)
    for row, propensity in enumerate(one.propensity for one in model.reactions):
        for key in propensity.names.intersection(model.species):
            rise = propensity.evaluate({**values, key: values[key] + 1}) - propensity.evaluate(values)
            slopes[row, model.variables.index(key)] = np.nan_to_num(rise, posinf=0, neginf=0).mean()
    return _Pilot(times[-1] - t0, rates, slopes, drift)


def _candidates(model: ReactionNetwork, pilot: _Pilot) -> list[Choice]:
    """The k most frequent reactions, for each k, less those that change a species they do not govern."""
    turnover = np.abs(model.stoichiometry) * pilot.rates[:, None]
    watched = [any(key in event.trigger.names for event in model.events) for key in model.variables]
    found = {}
    for threshold in np.unique(pilot.rates[pilot.rates > 0]):
        fast = pilot.rates >= threshold
        while True:
            others = turnover[~fast].sum(axis=0) + pilot.drift
            unfit = (turnover[fast].sum(axis=0) < LEAST_TURNOVER * others) | watched
            if not (dropped := fast & model.stoichiometry[:, unfit].any(axis=1)).any():
                break
            fast = fast & ~dropped
        if fast.any():
            found[fast.tobytes()] = fast
    return list(found.values())


def _relaxation(model: ReactionNetwork, pilot: _Pilot, fast: Choice) -> float:
    """The time constant of the slowest mode of these reactions' rate equations, linearised."""
    changes = model.stoichiometry[fast].T.astype(float)
    basis = orth(changes)
    decay = -np.linalg.eigvals(basis.T @ changes @ pilot.slopes[fast] @ basis).real.max()
    return 1 / float(decay) if decay > 0 else math.inf
