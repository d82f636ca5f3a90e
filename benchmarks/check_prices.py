"""CPU time over the time that `msfilter check` counts, for each built-in model. It should be 0.4 to 1.2."""

import sys

import numpy as np

from msfilter_core import FilterError, InputError, load_model, simulate
from msfilter_core.checking.advice import Check
from msfilter_core.checking.runs import Batch

ESTIMATORS = ("multiscale", "standard", "rao_blackwell")
MODELS = {"linear": 1, "double_well": 1, "volatility": 1, "lorenz96": 0.1, "enzyme": 1, "binding": 1}


def main(names: list[str]) -> None:
    for name in names:
        model = load_model(name)
        observations = simulate(model, MODELS[name] * np.arange(1, 6), eps=0.1).observations
        for estimator in ESTIMATORS:
            try:
                eps = 100 if name == "binding" else 0.03
                check = Check([(model, observations)], estimator, 0.5, 60, eps=eps)
                point, prices = check.point, check.ledger.prices
                *_, run = Batch(check.subject, point, 128, range(2), 0).perform()
            except (InputError, FilterError):
                continue
            if not run.failure:
                counted = prices.per_run(point) + 128 * prices.per_particle(point, run.steps)
                print(f"{name:12} {estimator:14} {run.cpu_seconds:8.4f} s {run.cpu_seconds / counted:6.2f}")


if __name__ == "__main__":
    main(sys.argv[1:] or list(MODELS))
