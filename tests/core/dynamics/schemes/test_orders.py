"""Each scheme's error falls as the power of its step that it states."""

import numpy as np
import pytest

from msfilter_core import SDE, Dynamics, simulate
from msfilter_core.dynamics import schemes
from msfilter_core.dynamics.schemes.euler import Euler
from msfilter_core.kernels.simd.lanes import device, rows
from msfilter_core.kernels.simd.timetable import later

DECAY = SDE(slow={"x": {"drift": "-x", "initial": 1}})


def measured_and_stated_order(**keys):
    errors, keys = [], {"macro_step": 0.1, **keys}
    for _ in range(2):
        errors.append(simulate(DECAY, [1], **keys).states["x"][0, 0] - np.exp(-1))
        scheme = Dynamics(DECAY, DECAY.configure(**keys)).scheme("evolve")
        keys |= scheme.refined("macro_step")
    return np.log2(errors[0] / errors[1]), scheme.orders()["macro_step"]


@pytest.mark.parametrize("integrator", ["euler", "rk4"])
def test_without_noise(integrator):
    measured, stated = measured_and_stated_order(integrator=integrator)
    assert measured == pytest.approx(stated, abs=0.1)  # the next power of the step of 0.1


def test_a_finer_micro_step_keeps_the_length_of_bursts():
    model = SDE(fast={"y": {"drift": "-y", "initial": 1}}, settings={"M": 30, "M_drift": 7})
    refined = Dynamics(model, model.configure()).scheme("evolve_averaged").refined("micro_step")
    assert refined == {"micro_step": 0.005, "M": 60, "M_drift": 14}


def make_step(drift, changes, confine, size, first, last, clock):
    @device
    def midpoint_step(s, p, now, h, root, w):
        trial, pull = rows(size), rows(size)
        drift(s, p, now, h, pull)
        for row in range(first, last):
            trial[row] = s[row] + 0.5 * pull[row]
        drift(trial, p, later(now, 1), h, pull)
        for row in range(first, last):
            s[row] += pull[row]

    return midpoint_step


def test_a_new_scheme_is_one_class(monkeypatch):
    class Midpoint(Euler):
        make_step = staticmethod(make_step)

        def orders(self):
            return {self.step_key: 2}

    monkeypatch.setattr("msfilter_core.dynamics.base.SCHEMES", [*schemes.SCHEMES, Midpoint])
    measured, stated = measured_and_stated_order()
    assert stated == 2 and measured == pytest.approx(2, abs=0.1)
