"""The time scales of an SDE, at draws from its prior."""

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.mixing import prior_mixing
from msfilter_core.models.sde import SDE
from msfilter_core.tuning.scales import Scales, Survey


class SDESurvey(Survey):
    model: SDE

    def measure(self, duration: float) -> Scales:
        mixing, step = prior_mixing(self.model, self.settings), float(self.settings.micro_step)
        noise = self.drift_noise(mixing, self.settings.t0) * step
        return Scales(step, mixing.relaxation * step, noise, self._slow_rate(mixing.trace[:, -1]))

    def slow_terms(self, states: Array, time: float) -> tuple[Array, Array]:
        slow = self.model.slow_variables
        drift = self.model.tabulate([self.model.drift[one] for one in slow], states, time)
        return drift, self.model.tabulate([self.model.covariance(one, one) for one in slow], states, time)

    def noiseless_scale(self, terms: Array) -> Array:
        """An accumulator is observed, so what counts is how its rate differs between particles.

        They may all start alike, so that is taken to be a tenth of its size at least.
        """
        squares = super().noiseless_scale(terms)
        between = terms.mean(axis=1).var(axis=1).clip(0.01 * squares, squares)
        return np.where(np.isin(self.model.slow_variables, self.model.accumulators), between, squares)

    def _slow_rate(self, states: Array) -> float:
        """The largest mean of |da/dx|."""
        drift, rates = self.slow_terms(states, self.settings.t0)[0], [0.0]
        for row in range(len(self.model.slow_variables)):
            nudged, nudge = states.copy(), 1e-6 * (np.abs(states[row]).mean() or 1.0)
            nudged[row] += nudge
            change = self.slow_terms(nudged, self.settings.t0)[0][row] - drift[row]
            rates.append(float(np.nan_to_num(np.abs(change) / nudge).mean()))
        return max(rates)
