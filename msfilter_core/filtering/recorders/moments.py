"""The filtered means and variances, the likelihood, and how well the filter is doing."""

import numpy as np

from msfilter_core.errors import MEASURE
from msfilter_core.filtering.outputs import Outputs
from msfilter_core.filtering.recorders.base import Entries, Recorder, Variable, for_each
from msfilter_core.filtering.summaries import FAST_SAMPLES, LOST, MEANS, STEPS, Summaries, Summariser
from msfilter_core.models.base import Model

LOW_ESS = 5  # and under a twentieth of the particles
FEW_FAST_SAMPLES = 3

_TOTALS = {
    "ess": "effective sample size before resampling",
    "log_likelihood": "log-likelihood of the observations up to this time",
    "steps": "Euler steps or reaction events since the previous time, over all particles",
    "cpu_seconds": "CPU seconds since the previous time, without compiling or waiting",
    "fast_samples": "effective number of independent fast samples in a burst",
}


class Moments(Recorder):
    needs_particles, needs_summaries = False, True

    @classmethod
    def variables(cls, model: Model, outputs: Outputs) -> list[Variable]:
        return [
            *for_each(model.quantities, "mean", "filtered mean of {}"),
            *for_each(model.quantities, "var", "filtered variance of {}"),
            *(Variable(name, ("time",), text, name) for name, text in _TOTALS.items()),
        ]

    def summarised(self, summaries: Summaries) -> Entries:
        columns, settings = summaries.columns.T, self.estimator.settings
        ess = (
            summaries.ess.clip(1, settings.particles) if self.estimator.resamples else summaries.ess * np.nan
        )
        self._review(summaries, ess)
        names = (f"{moment}_{name}" for moment in ("mean", "var") for name in self.model.quantities)
        values = dict(zip(names, columns[MEANS:], strict=True))
        values |= {"ess": ess, "log_likelihood": summaries.log_likelihood, "steps": columns[STEPS]}
        values |= {"cpu_seconds": summaries.cpu_seconds, "fast_samples": columns[FAST_SAMPLES]}
        return [(slice(summaries.first, summaries.first + len(ess)), values)]

    def _review(self, summaries: Summaries, ess: np.ndarray) -> None:
        settings, samples, lost = self.estimator.settings, *summaries.columns.T[[FAST_SAMPLES, LOST]]
        low, size = ess < min(LOW_ESS, settings.particles / 20), settings.particles
        for row in np.flatnonzero(low | (samples < FEW_FAST_SAMPLES) | (lost > 0)):
            time = summaries.times[row]
            if low[row]:
                self.notice(
                    "low ESS",
                    f"{ess[row]:.1f} of {size} particles count at t={time:g}, so the estimates there are "
                    "rough. Use more particles or averaged weights, and check that observation and its "
                    "noise.",
                )
            if samples[row] < FEW_FAST_SAMPLES and Summariser(self.estimator).seen_fast:
                self.notice(
                    "bursts do not mix",
                    f"a burst of M={settings.M} holds about {samples[row]:.1f} independent samples at "
                    f"t={time:g}, so averaging gains little and may be biased. Raise M, or set M=auto. "
                    + MEASURE,
                )
            if lost[row]:
                self.notice(
                    "runaway particles",
                    f"{lost[row]:.0f} of {size} passed the limit on events before t={time:g} and were given "
                    "no weight. Raise max_events if such paths are plausible.",
                )
