"""What a fit's draws or end points say, and the reasons to distrust them, each with its cure."""

import math
from collections.abc import Iterator

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import Notice
from msfilter_core.inference.priors import Prior, Priors
from msfilter_core.inference.profiles import Interval

FEWEST_DRAWS = 8  # of a chain, for any statistic
HIGH_R_HAT = 1.05
LOW_ESS, WANTED_ESS = 200, 400
HIGH_NOISE = 2.5  # the log-likelihood's sd, at which under a tenth of all proposals can be accepted
LONG_STAY = 100  # iterations at one point, and at least a tenth of the chain
RIDGE = 0.02  # the least variance of a combination of standardised parameters: a correlation of 0.98
NEAR_THE_BEST = 2.0  # in log-likelihood

STATISTICS = {
    "mean": "posterior mean",
    "sd": "posterior standard deviation",
    "low": "2.5% quantile",
    "median": "posterior median",
    "high": "97.5% quantile",
    "mcse": "Monte Carlo standard error of the mean",
    "ess_bulk": "effective draws, for the centre",
    "ess_tail": "effective draws, for the 5% and 95% quantiles",
    "r_hat": "rank-normalised split R-hat",
}


def summarise(draws: Array) -> dict[str, float]:
    """The `STATISTICS` of one parameter's chains x draws."""
    if draws.shape[1] < FEWEST_DRAWS:
        return dict.fromkeys(STATISTICS, math.nan)
    from arviz_stats.base import array_stats  # takes a second to import, which a refusal need not wait for

    # ArviZ wants two chains. One is compared with itself, in halves.
    split = draws if len(draws) > 1 else draws[0, : draws.size // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        found = (
            draws.mean(),
            draws.std(ddof=1),
            *np.quantile(draws, [0.025, 0.5, 0.975]),
            array_stats.mcse(draws),
            array_stats.ess(draws, method="bulk"),
            array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
            array_stats.rhat(split),
        )
    return dict(zip(STATISTICS, map(float, found), strict=True))


def review_chains(
    summaries: dict[str, dict[str, float]], accepted: np.ndarray, particles: int
) -> Iterator[Notice]:
    """Whether the chains have explored the posterior. `accepted` is chains x draws."""
    draws = accepted.shape[1]
    stays = [int(np.diff(np.flatnonzero(np.r_[True, row, True])).max()) - 1 for row in accepted]
    if max(stays) >= min(draws, max(LONG_STAY, draws / 10)):
        yield Notice(
            "chains stick",
            f"chain {int(np.argmax(stays))} stayed at one point for {max(stays):,} of {draws:,} draws, as "
            f"when a noisy likelihood was lucky there. Fit again with particles={4 * particles}.",
        )
    r_hat, worst = max((np.nan_to_num(one["r_hat"], nan=0.0), name) for name, one in summaries.items())
    ess, fewest = min(
        (np.nan_to_num(min(one["ess_bulk"], one["ess_tail"]), nan=1.0), name)
        for name, one in summaries.items()
    )
    if r_hat > HIGH_R_HAT:
        yield Notice(
            "chains disagree",
            f"R-hat is {r_hat:.3g} for {worst}, so the estimates are not to be trusted yet. Extend the fit "
            f"with draws={4 * draws}. If the traces lie apart, there are several modes: narrow the priors to "
            "one.",
        )
    elif ess < LOW_ESS:
        yield Notice(
            "few effective draws",
            f"{fewest} has about {ess:.0f}, so its interval is rough. Extend the fit with "
            f"draws={draws * math.ceil(WANTED_ESS / ess)}.",
        )


def review_posterior(priors: Priors, positions: Array, ess: float) -> Iterator[Notice]:
    """Whether the data, and not the priors, decide the answer. `positions` is draws x parameters."""
    values, uninformed = priors.values(positions), []
    for prior in priors.each:
        # On the scale of the prior's own probabilities, the posterior's density is the likelihood.
        shares = np.sort(prior.law.cdf(values[prior.name]))
        if np.abs(shares - np.linspace(0, 1, len(shares))).max() < 0.06 + min(0.06, 1 / math.sqrt(ess)):
            uninformed.append(prior.name)
        else:
            yield from _at_an_edge(prior, shares)
    if uninformed:
        yield Notice(
            "only the prior",
            f"the data say next to nothing of {', '.join(uninformed)}. Observe more, or hold it fixed with "
            f"priors.{uninformed[0]}=null.",
        )
    yield from review_ridge(priors, np.atleast_2d(np.cov(positions.T)))


def _at_an_edge(prior: Prior, shares: Array) -> Iterator[Notice]:
    for side, bound, distances in (
        ("lower", prior.scale.low, shares),
        ("upper", prior.scale.high, 1 - shares),
    ):
        nearest, middle = np.quantile(distances, [0.05, 0.5])
        # A normal posterior whose mean is 1.5 sd from a bound has this ratio.
        if math.isfinite(prior.scale.high) and middle < 0.35 and nearest < 0.17 * middle:
            yield against_bound(prior, side, bound)
        elif middle < 0.002:
            yield Notice(
                f"{prior.name} is far out in its prior",
                f"the data put it in the {side} {max(middle, 1e-6):.1g} of {prior.law}, which pulls the "
                f"estimate. Check its units, or widen priors.{prior.name}.",
            )


def against_bound(prior: Prior, side: str, bound: float) -> Notice:
    return Notice(
        f"{prior.name} lies against a bound",
        f"the data favour values at or past {bound:g}, the {side} end of {prior.law}. Widen "
        f"priors.{prior.name}, unless that end is a natural limit.",
    )


def review_ridge(priors: Priors, covariance: Array) -> Iterator[Notice]:
    sd = np.sqrt(np.diag(covariance))
    if len(sd) < 2 or not sd.all():
        return
    variances, axes = np.linalg.eigh(covariance / np.outer(sd, sd))
    if (thin := variances < RIDGE).any():
        loadings = (axes[:, thin] ** 2).sum(axis=1)
        names = [
            name for name, load in zip(priors.names, loadings, strict=True) if load > 0.1 * loadings.max()
        ]
        yield Notice(
            "ridge",
            f"the data fix a combination of {', '.join(names)} at least {variances[0] ** -0.5:.0f} times "
            "more tightly than each alone, so their ranges may owe much to the priors. Hold one fixed, as in "
            f"priors.{names[-1]}=null, or fit their product or ratio.",
        )


def review_failures(failures: int, attempts: int, example: str) -> Iterator[Notice]:
    if failures:
        yield Notice(
            "numerical failures",
            f"{failures:,} of {attempts:,} filters failed, and the fit kept away from those parameters as if "
            f"they were impossible. Mend the cause, or narrow the priors. For instance, {example}",
        )


def review_maxima(
    priors: Priors, positions: Array, heights: Array, errors: Array, particles: int
) -> Iterator[Notice]:
    """Whether the starts of IF2 have found the maximum. `positions` is starts x parameters."""
    if not np.isfinite(heights).any():
        yield Notice(
            "no maximum",
            f"no start ended where the data are possible. Fit again with particles={4 * particles}.",
        )
        return
    best = int(np.nanargmax(heights))
    if len(heights) > 1 and (heights > heights[best] - NEAR_THE_BEST).sum() == 1:
        yield Notice(
            "starts disagree",
            f"only one of {len(heights)} came within {NEAR_THE_BEST:g} of the best log-likelihood, so there "
            f"may be a higher maximum. Add starts with chains={2 * len(heights)}, or fit again with more "
            "iterations.",
        )
    if errors[best] > 0.5:
        yield Notice(
            "noisy likelihood",
            f"the best log-likelihood has a standard error of {errors[best]:.2g}, so that start may only be "
            f"the luckiest. Fit again with particles={4 * particles}.",
        )
    for prior, position in zip(priors.each, positions[best], strict=True):
        if math.isfinite(prior.scale.high) and abs(position) > 3 and _hugs_bound(prior, position):
            yield against_bound(
                prior, *(("upper", prior.scale.high) if position > 0 else ("lower", prior.scale.low))
            )


def _hugs_bound(prior: Prior, position: float) -> bool:
    """Measured against the bound's own size: 0.01 is not against the 0 of uniform(0, 1)."""
    bound = prior.scale.high if position > 0 else prior.scale.low
    return abs(position) > 12 or abs(prior.scale.value(position) - bound) < 0.1 * abs(bound)


def review_noise(sd: float | None, particles: int) -> Iterator[Notice]:
    """`sd` is that of the log-likelihood near the mode; None if it is often -inf there."""
    if sd is None or sd > HIGH_NOISE:
        enough = particles * (8 if sd is None else math.ceil(sd**2 / 2))
        yield Notice(
            "noisy likelihood",
            f"near the mode, {particles:,} particles "
            + ("often lose the data" if sd is None else f"leave an sd of {sd:.2g}")
            + f", so the chains move seldom. Fit again with particles={enough}, or look for data that "
            "the model cannot explain.",
        )


def review_profile(prior: Prior, interval: Interval, best: float, iterations: int) -> Iterator[Notice]:
    name = prior.name
    if math.isnan(interval.low):
        yield Notice(
            f"no interval for {name}",
            "too few points of its profile could explain the data. Fit again with more particles.",
        )
        return
    if sides := [
        side for side, end in (("lower", interval.low), ("upper", interval.high)) if math.isinf(end)
    ]:
        yield Notice(
            f"{name} has an open interval",
            f"its profile does not fall to the cutoff on the {' or the '.join(sides)} side, within "
            f"{prior.law}. The data do not bound it there: observe more, or hold another parameter fixed.",
        )
    if interval.curve.max() > best + 1:
        yield Notice(
            "a profile found a higher maximum",
            f"that of {name} reaches {interval.curve.max():.2f}, against the best start's {best:.2f}. "
            f"Fit again with iterations={2 * iterations}.",
        )
