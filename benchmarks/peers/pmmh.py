"""PMMH on an autoregression, as a user of `particles` would write it.

Run as `python pmmh.py JSON`. It is given a start, a proposal and particles that are already tuned,
and prints the draws of the parameters' logs and their CPU seconds, without compiling.
"""

import json
import sys
import time

import numpy as np
from particles import distributions, mcmc, state_space_models


class Autoregression(state_space_models.StateSpaceModel):
    def PX0(self):  # the state at the first observation, one step after a standard normal
        return distributions.Normal(scale=np.hypot(1 - np.exp(self.rate), np.exp(self.noise)))

    def PX(self, t, xp):
        return distributions.Normal(loc=(1 - np.exp(self.rate)) * xp, scale=np.exp(self.noise))

    def PY(self, t, xp, x):
        return distributions.Normal(loc=x, scale=np.exp(self.sigma))


def run(data, priors, start, covariance, particles, draws):
    prior = distributions.StructDist({name: distributions.Normal(*law) for name, law in priors.items()})
    order = [list(priors).index(name) for name, _ in prior.dtype]
    sampler = mcmc.PMMH(
        ssm_cls=Autoregression,
        prior=prior,
        data=data,
        Nx=particles,
        niter=draws,
        theta0=np.array([tuple(start[index] for index in order)], dtype=prior.dtype),
        adaptive=False,
        rw_cov=2.38**2 / len(order) * np.array(covariance)[np.ix_(order, order)],
    )
    began = time.process_time()
    sampler.run()
    return {
        "seconds": time.process_time() - began,
        "draws": [sampler.chain.theta[name].tolist() for name in priors],
    }


if __name__ == "__main__":
    arguments = json.loads(sys.argv[1])
    np.random.seed(0)  # noqa: NPY002 (`particles` draws from NumPy's global generator)
    run(**arguments | {"draws": 3})  # compiles its resampler
    print(json.dumps(run(**arguments)))
