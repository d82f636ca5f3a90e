"""The one place where `auto`, and `t0="first"`, become numbers."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msfilter_core.data import Observations
from msfilter_core.dynamics.base import Dynamics
from msfilter_core.errors import FilterError, InputError, Notice, UnsupportedError
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.rehearsal import compile_ahead
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings, stray_settings
from msfilter_core.streams import Stream
from msfilter_core.tuning.burst_lengths import choose_burst_lengths
from msfilter_core.tuning.costs import with_usual_values
from msfilter_core.tuning.pilots import drift_warnings, measure_scales, separation_warnings
from msfilter_core.tuning.scales import Scales, round_off

_BY_PILOT = ("micro_step", "macro_step", "M", "M_drift")
_PLAUSIBLE = 4  # values of the parameters, besides the priors' medians


@dataclass(frozen=True)
class Tuning:
    settings: Settings
    notices: list[Notice] = field(default_factory=list)  # for any estimator that reads their keys
    on_averaging: list[Notice] = field(default_factory=list)  # and of those, only for one that averages


def configure(model: Model, keys: Mapping[str, Any], first_time: float) -> Settings:
    """The settings for data that start at this time, with `auto` left as it is."""
    t0 = keys.get("t0", model.settings.get("t0"))
    return model.configure(**{**keys, "t0": first_time} if isinstance(t0, str) and t0 == "first" else keys)


def settle(
    estimator: Estimator, observations: Observations, plausible: Sequence[Mapping[str, float]] = ()
) -> tuple[Estimator, Tuning | None]:
    """The estimator with numbers for all that it needs, and the tuning if it took any.

    Those numbers do not depend on the estimator. They suit each of the `plausible` values of the parameters.
    """
    model, settings = estimator.model, estimator.settings
    needed = estimator.keys().intersection(settings.undecided)
    if not (needed or (estimator.averages and settings.undecided)):
        return estimator, None
    pilots, models = estimator.averages or not needed.isdisjoint(_BY_PILOT), []
    if pilots:  # they run on its kernels
        compile_ahead(with_usual_values(model, type(estimator), settings))
    for values in plausible:
        with contextlib.suppress(InputError):  # a prior may reach where the model is not defined
            models.append(model.with_parameters(values))
    tunings = [tune(one, settings, observations, pilots) for one in models or [model]]
    tuning = tunings[0] if len(tunings) == 1 else _strictest(settings, tunings)
    return type(estimator)(model, tuning.settings), tuning


def notices_for(estimator: Estimator, observations: Observations, tuning: Tuning | None) -> list[Notice]:
    """What concerns an estimator, as it was before `settle`."""
    tuning = tuning or tune(estimator.model, estimator.settings, observations, estimator.averages)
    keys, found = estimator.keys(), [*tuning.notices, *tuning.on_averaging * estimator.averages]
    return [one for one in found if not one.keys or keys.intersection(one.keys)]


def tune(model: Model, settings: Settings, observations: Observations, pilots: bool = True) -> Tuning:
    """Settings with every `auto` decided; without `pilots`, only those that need no look at the fast part.

    The same model, settings and observations give the same answer.
    """
    notices = stray_settings(model.settings)
    for scheme in Dynamics(model, settings).schemes:
        values, said = scheme.settle(observations)
        settings, notices = replace(settings, **values) if values else settings, [*notices, *said]
    if not pilots:
        return Tuning(settings, notices)
    gaps = np.diff(observations.times, prepend=settings.t0)
    gaps = gaps[gaps > 0] if (gaps > 0).any() else np.ones(1)
    chosen, scales = settings, None
    # The estimators that a failure concerns meet the same trouble, and report it as their own.
    with contextlib.suppress(FilterError, UnsupportedError):
        if scales := measure_scales(model, settings, gaps.sum()):
            chosen = _with_steps(settings, scales, float(np.median(gaps)))
            if "auto" in (chosen.M, chosen.M_drift):
                chosen = choose_burst_lengths(
                    model, chosen, observations, scales.relaxation / scales.micro_step
                )
    notices += _note_choice(settings, chosen)
    chosen = replace(chosen, **{key: getattr(Settings, key) for key in chosen.undecided if key in _BY_PILOT})
    warnings = separation_warnings(scales, chosen.eps, float(gaps.min())) if scales else []
    if scales and settings.M_drift != "auto":
        warnings += drift_warnings(scales, chosen)
    return Tuning(chosen, notices, warnings)


def _note_choice(given: Settings, chosen: Settings) -> list[Notice]:
    keys = tuple(key for key in given.undecided if key not in chosen.undecided)
    listed = ", ".join(f"{key} = {getattr(chosen, key):g}" for key in keys)
    return [Notice("auto", f"a pilot run chose {listed}.", keys, "note")] if keys else []


def _with_steps(settings: Settings, scales: Scales, gap: float) -> Settings:
    settings = replace(settings, micro_step=scales.micro_step)
    if settings.macro_step != "auto":
        return settings
    # Holding a noisy propensity for a time h lowers the rate by a share h Var/(2 mean): keep that to 0.5%.
    burst = scales.micro_step * int(Settings.M_drift if settings.M_drift == "auto" else settings.M_drift)
    longest = 0.01 * burst / scales.drift_noise if scales.drift_noise else math.inf
    longest = min(longest, scales.longest_macro_step)
    return replace(settings, macro_step=round_off(min(max(longest, gap / 1e4), gap / 4), digits=1))


def _strictest(given: Settings, tunings: Sequence[Tuning]) -> Tuning:
    """The shortest of the steps and the longest of the bursts. Warnings are those of the first tuning."""
    choices, values = [one.settings for one in tunings], dict[str, Any]()
    keys = [key for key in given.undecided if key not in choices[0].undecided]
    values |= {key: min(getattr(one, key) for one in choices) for key in keys if key.endswith("_step")}
    if "micro_step" in values:  # a burst of a given length must still mix where the fast part is slowest
        values["micro_step"] = (min if given.M == "auto" else max)(float(one.micro_step) for one in choices)
    for key in {"M", "M_drift"}.intersection(keys):
        longest = max(getattr(one, key) * float(one.micro_step) for one in choices)
        values[key] = math.ceil(round_off(longest / values.get("micro_step", given.micro_step)))
    chosen = replace(given, **values)
    kept = [one for one in tunings[0].notices if not (one.level == "note" and one.keys)]
    return Tuning(chosen, [*kept, *_note_choice(given, chosen)], tunings[0].on_averaging)


def plausible_parameters(model: Model) -> list[dict[str, float]]:
    """The medians of the model's priors, and then some draws from their middle 80%."""
    if not model.priors:
        return []
    rng, found = Stream(("plausible",)).generator(), {}
    for key, law in model.priors.items():
        levels = [0.5, *rng.permutation(np.linspace(0.1, 0.9, _PLAUSIBLE))]
        found[key] = np.quantile(law.draw(rng, 1000), levels).tolist()
    return [dict(zip(found, values, strict=True)) for values in zip(*found.values(), strict=True)]
