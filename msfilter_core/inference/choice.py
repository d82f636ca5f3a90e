"""Chooses the filter inside a fit, and judges it again where the fit has ended.

Costs are counted and never timed, so that the same command gives the same draws on any machine.
"""

import contextlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msfilter_core.errors import FilterError, InputError, Notice, UnsupportedError
from msfilter_core.estimators import Multiscale, RaoBlackwell, Standard
from msfilter_core.estimators.base import Estimator
from msfilter_core.filtering.problem import Problem
from msfilter_core.inference.panel import Panel
from msfilter_core.inference.priors import Priors
from msfilter_core.inference.target import Gaussian, describe_point
from msfilter_core.streams import Stream

NOT_SEPARATED = "scales are not separated"
WORTHWHILE_GAIN = 3.0
"""Averaging is an approximation, and must be this many times cheaper to be chosen."""
_FEW_STEPS = 300  # of `standard` between observations: no averaged filter takes a third of that
_TUNED_FOR = 1000  # particles: `M=auto` keeps the bursts' bias under the noise of so many
_USUAL_PARTICLES = 200


class Choice(NamedTuple):
    panel: Panel  # with its estimator, its settled keys and its centre
    chosen: list[str]  # the keys that were `auto`
    reason: str


def choose_filter(panel: Panel, priors: Priors, near: Gaussian | None, auto: bool, perturbed: bool) -> Choice:
    """For the parameters `near` a mode, or else for the priors' medians. `perturbed` is for IF2."""
    positions = priors.centre[None]
    if near:
        normals = Stream(("plausible",)).generator().standard_normal((2, len(priors)))
        positions = near.mean + np.vstack([0 * normals[0], normals, -normals]) @ near.factor.T
    points = [values for values in map(priors.values, positions) if _is_allowed(panel, values)] or [{}]
    panel = replace(panel, centre=points[0])
    if not auto:
        choice = _settle(panel, panel.estimator, points, "as given")
        _try(choice.panel)
        return choice
    standard = _settle(panel, Standard, points, "nothing is fast")
    if not panel.series[0].model.fast_variables:
        return standard
    rows, full_cost = sum(len(one.observations.times) for one in panel.series), _cost(standard.panel)
    reason = "the fast part is cheap enough to simulate in full"
    if full_cost < _FEW_STEPS * rows:
        return standard._replace(reason=reason)

    candidates = []
    for estimator in (Multiscale,) if perturbed else (RaoBlackwell, Multiscale):
        try:
            choice = _settle(panel, estimator, points, "")
            candidates.append((_cost(choice.panel), choice))
        except (UnsupportedError, FilterError) as error:
            reason = f"{estimator.name} does not apply: {str(error).rstrip('.')}"
    for cost, choice in sorted(candidates, key=lambda candidate: candidate[0]):
        if cost * WORTHWHILE_GAIN > full_cost:
            break
        try:
            if any(NOT_SEPARATED in _doubts(choice.panel, values) for values in points):
                return standard._replace(reason="the scales are too close for averaging")
            _try(choice.panel)
        except (UnsupportedError, FilterError) as error:
            reason = f"{choice.panel.estimator.name} does not apply: {str(error).rstrip('.')}"
            continue
        gain = float(f"{full_cost / cost:.1g}")
        return choice._replace(
            reason=f"the scales are separated, and standard would cost some {gain:,.0f} times more"
        )
    return standard._replace(reason=reason)


def _is_allowed(panel: Panel, values: Mapping[str, float]) -> bool:
    """A prior may reach where the model is not defined."""
    with contextlib.suppress(InputError):
        return bool(panel.series[0].model.with_parameters(values))
    return False


def _longest(panel: Panel) -> int:
    return int(np.argmax([len(one.observations.times) for one in panel.series]))


def _settle(panel: Panel, estimator: type[Estimator], points: list[dict[str, float]], reason: str) -> Choice:
    """One series settles the keys of all, each of which keeps its own t0."""
    panel = replace(panel, estimator=estimator)
    problem = panel.build(_longest(panel), _TUNED_FOR, plausible=points)
    settled = {key: getattr(problem.settings, key) for key, value in panel.keys.items() if value == "auto"}
    chosen = [key for key, value in settled.items() if value != "auto" and key in problem.estimator.keys()]  # noqa: SIM118
    return Choice(replace(panel, keys={**panel.keys, **settled}), chosen, reason)


def _try(panel: Panel) -> None:
    """Raises if the estimator does not suit the model. One that merely fails here may do well elsewhere."""
    problem = panel.problem(_longest(panel), 16)
    problem.prepare()
    with contextlib.suppress(FilterError):
        problem.log_likelihood(address=("trial",))


def _cost(panel: Panel) -> float:
    """Steps of one particle through all series, with its share of what each new parameter value costs."""
    problem = panel.build(_longest(panel), _USUAL_PARTICLES)
    times, rows = problem.observations.times, sum(len(one.observations.times) for one in panel.series)
    steps = problem.estimator.expected_steps(float(times[-1] - problem.settings.t0), len(times))
    return steps * rows / len(times)


def _doubts(panel: Panel, values: Mapping[str, float]) -> dict[str, Notice]:
    """From pilots at these parameters, in the series with the shortest gaps."""
    gaps = [np.diff(one.observations.times).min(initial=np.inf) for one in panel.series]
    problem: Problem = replace(panel, centre=values).build(int(np.argmin(gaps)), _USUAL_PARTICLES)
    return {notice.code: notice for notice in problem.notices if notice.level == "warning"}


def review_filter(panel: Panel, points: list[dict[str, float]]) -> list[Notice]:
    """The doubts that hold at a quarter or more of these values of the parameters."""
    counts: Counter[str] = Counter()
    first: dict[str, Notice] = {}
    for values in points:
        for code, notice in _doubts(panel, values).items():
            counts[code] += 1
            first.setdefault(
                code, replace(notice, text=f"where the fit ended ({describe_point(values)}), {notice.text}")
            )
    return [first[code] for code, count in counts.items() if count >= len(points) / 4]
