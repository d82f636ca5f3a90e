"""Measures a model's time scales, and judges by rules of thumb whether averaging suits them."""

from msfilter_core.dynamics.memo import remembered
from msfilter_core.dynamics.mixing import pilot_settings
from msfilter_core.errors import MEASURE, FilterError, Notice, UnsupportedError
from msfilter_core.models.base import Model
from msfilter_core.models.sections import abridged
from msfilter_core.settings import Settings
from msfilter_core.tuning.network_scales import NetworkSurvey
from msfilter_core.tuning.scales import Scales, Survey
from msfilter_core.tuning.sde_scales import SDESurvey

SURVEYS: dict[str, type[Survey]] = {"sde": SDESurvey, "reactions": NetworkSurvey}

SHORT_GAP = 5  # in relaxation times
LOW_EVENT_RATIO = 20
NOTABLE_EXTRA_VARIANCE = 0.05
SLOW_RATE_LIMIT = 0.2  # the slow variables' rate of change, times the fast relaxation time
BIAS_PER_EXTRA_VARIANCE = 0.5
"""The bias, in filtered standard deviations, when noise in the drift adds 100% to a slow variance."""


def survey_of(model: Model, settings: Settings) -> Survey:
    return SURVEYS.get(model.kind, Survey)(model, settings)


def measure_scales(model: Model, settings: Settings, duration: float) -> Scales | None:
    """None if there is nothing fast that can be measured."""
    return _measure(model, pilot_settings(settings), float(duration)) if model.fast_variables else None


@remembered(256)
def _measure(model: Model, settings: Settings, duration: float) -> Scales | None:
    return survey_of(model, settings).measure(duration)


def separation_warnings(scales: Scales, eps: float, shortest_gap: float) -> list[Notice]:
    relaxation, (fast, slow) = scales.relaxation * eps, scales.event_rates or (0.0, 0.0)
    if shortest_gap < SHORT_GAP * relaxation:
        reason = f"a gap of {shortest_gap:g} is only {shortest_gap / relaxation:.2g} fast relaxation times"
    elif scales.slow_rate * relaxation > SLOW_RATE_LIMIT:
        reason = f"the slow variables are only {1 / (scales.slow_rate * relaxation):.2g} times slower"
    elif 0 < fast / eps < LOW_EVENT_RATIO * slow:
        reason = f"there are only {fast / eps / slow:.2g} fast events to a slow one"
    else:
        return []
    text = f"at eps={eps:g}, {reason}, so averaging is biased. Use standard. {MEASURE}"
    return [Notice("scales are not separated", text)]


def drift_warnings(scales: Scales, settings: Settings) -> list[Notice]:
    """Warn where the bias from short drift bursts would stand out from the Monte Carlo error."""
    slow_rate = scales.event_rates[1] if scales.event_rates else 0.0
    hold = 1 / max(1 / float(settings.macro_step), slow_rate)
    if settings.jumps == "leap":  # one burst serves all the events of a leap
        hold = float(settings.leap_step)
    extra = hold * scales.drift_noise / (int(settings.M_drift) * scales.micro_step)
    if extra < NOTABLE_EXTRA_VARIANCE or BIAS_PER_EXTRA_VARIANCE * extra < settings.particles**-0.5:
        return []
    text = (
        f"with M_drift={settings.M_drift}, their noise adds about {extra:.0%} to the slow variance, which "
        f"biases averaged and multiscale. Raise M_drift, or set M=auto. {MEASURE}"
    )
    return [Notice("drift bursts do not mix", text, ("M_drift",))]


def describe(model: Model, settings: Settings, duration: float) -> tuple[list[str], list[Notice]]:
    """Lines on the model's structure and measured time scales, and warnings about them."""
    lines = [
        f"slow: {abridged(model.slow_variables, 20) or 'none'}",
        f"fast: {abridged(model.fast_variables, 20) or 'none'}",
        *survey_of(model, settings).structure(),
    ]
    try:
        if not (scales := measure_scales(model, settings, duration)):
            return lines, []
    except (FilterError, UnsupportedError) as error:
        return lines, [Notice("no averaging", str(error))]
    lines.append(
        f"fast relaxation time, measured: {scales.relaxation * settings.eps:.2g} at eps={settings.eps:g}"
    )
    if scales.event_rates:
        fast, slow = scales.event_rates[0] / settings.eps, scales.event_rates[1]
        ratio = f"{fast / slow:.2g}" if slow else "infinite"
        lines.append(f"events in unit time, measured: {fast:.2g} fast, {slow:.2g} slow; ratio {ratio}")
    return lines, separation_warnings(scales, settings.eps, duration)
