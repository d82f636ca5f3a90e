"""Exact quantiles of Poisson and binomial laws on Lanes, at any mean.

Small means sum their probabilities. Large ones use a normal expansion with a known error, and sum only where
that is too near a whole number to call (Giles, ACM Trans. Math. Software 42:7, 2016).
"""

import math

from msfilter_core.kernels import LANES
from msfilter_core.kernels.simd.lanes import (
    Lanes,
    any_lane,
    device,
    fabs,
    floor,
    polynomial,
    splat,
    sqrt,
    subroutine,
    where,
)
from msfilter_core.kernels.simd.maths import exp, inf, log
from msfilter_core.kernels.simd.single_lane import lane, with_lane

_LEAST_EXPANDED = 6.0  # the least mean for the expansion
_MOST_SUMMED = 16.0  # up to this mean, summing for a whole block is cheaper than mixing the two ways

# The normal quantile of u, over 2u - 1, interpolated at Chebyshev points. With s = -log(4u(1 - u)), these are
# polynomials in s - 3 up to s = 6, and in sqrt(s) - 4.25 beyond.
_CENTRE = (
    *(2.296035124621413, 0.3417169946525731, -0.008114948601227604, -0.001182539596591479),
    *(0.0002758582491951095, -1.798376752746647e-05, -2.471936700999195e-06, 6.364022450978003e-07),
    *(-3.355241595156161e-08, -7.743372583631419e-09, 1.584241034300644e-09, -4.172121698764085e-11),
    *(-2.653131901271621e-11, 3.468956592535624e-12, 1.887840291060983e-13, -5.284775896225479e-14),
)
_TAILS = (
    *(5.787277866027252, 1.428324977257095, 0.001007979758550734, -0.0008596915925645696),
    *(0.0003000724738688023, -9.11071662462449e-05, 3.10484524420364e-05, -1.44064513788742e-05),
    *(8.283469878097455e-06, -4.571558495283726e-06, 2.028994518334565e-06, -6.940388013843874e-07),
    *(1.835896953666758e-07, 1.2256801231985e-08, -6.268149410427683e-08, 2.913394525936678e-08),
    *(-1.87494543733743e-10, -2.771676330276067e-09, 3.921877528596989e-10, 3.970033442581226e-11),
)


@device
def normal_quantile(u: Lanes) -> Lanes:
    """To within 1e-10, from u = 2**-53 to 1 - 2**-53."""
    s = -log(4.0 * u * (1.0 - u))
    ratio = polynomial(s - 3.0, _CENTRE)
    if any_lane(s > 6.0):
        ratio = where(s > 6.0, polynomial(sqrt(s) - 4.25, _TAILS), ratio)
    return (2.0 * u - 1.0) * ratio


@subroutine
def _stirling_error(k: float) -> float:
    """log(k!), less Stirling's formula for it."""
    if k < 30.0:
        return math.lgamma(k + 1.0) - (k + 0.5) * math.log(k) + k - 0.5 * math.log(2 * math.pi)
    inverse = 1.0 / (k * k)
    return (1 / 12 - inverse * (1 / 360 - inverse * (1 / 1260 - inverse / 1680))) / k


@subroutine
def _probability(k: float, mean: float, p: float) -> float:
    """Of the count k, in Loader's saddle-point form, which does not cancel at large counts."""
    excess, trials = k - mean, mean / p
    if k == 0.0:
        return math.exp(trials * math.log1p(-p) if p else -mean)
    if trials - k < 0.5:
        return p**k
    exponent = excess - k * math.log1p(excess / mean) - _stirling_error(k)
    if p:
        exponent += _stirling_error(trials) - _stirling_error(trials - k)
        exponent -= excess + (trials - k) * math.log1p(-excess / (trials - mean))
    return math.exp(exponent) / math.sqrt(2 * math.pi * k * (1.0 - k / trials))


@subroutine
def _exact_quantile(u: float, k: float, mean: float, p: float) -> float:
    """Sum the nearer tail from the guess k outwards, then step to where the tail passes u."""
    odds, first = p / (1.0 - p), mean / (1.0 - p)  # P(j + 1)/P(j) = (first - j odds)/(j + 1)
    term = here = _probability(k, mean, p)
    j, tail = k, 0.0
    if u < 0.5:
        while j > 0.0 and term > 1e-16 * tail:
            term *= j / (first - (j - 1.0) * odds)
            j, tail = j - 1.0, tail + term
        rest = u - tail
    else:
        while term > 1e-16 * tail:
            term *= (first - j * odds) / (j + 1.0)
            j, tail = j + 1.0, tail + term
        rest = here + tail - (1.0 - u)
    # Now rest = u - P(count < k), and the quantile is the k at which 0 < rest <= P(k).
    while rest <= 0.0 and k > 0.0:
        here *= k / (first - (k - 1.0) * odds)
        k, rest = k - 1.0, rest + here
    while rest > here > 0.0:
        rest -= here
        here *= (first - k * odds) / (k + 1.0)
        k += 1.0
    return k


@device
def _summed_quantile(u: Lanes, mean: Lanes, p: Lanes, log_none: Lanes) -> Lanes:
    """`log_none` is the log of the probability of 0. Lanes with u = 0 stay at 0."""
    term, count = exp(log_none), splat(0.0)
    u -= term
    if any_lane(u > 0.0):
        inverse = 1.0 / (1.0 - p)
        odds, scale, j = p * inverse, (mean + p) * inverse, 0.0
        while True:
            for _ in range(4):
                j += 1.0
                count += where(u > 0.0, 1.0, 0.0)
                term *= scale * (1.0 / j) - odds
                u -= term
            if not any_lane((u > 0.0) & (term > 1e-17)):
                break
    return count


@device
def expansion(w: Lanes, mean: Lanes, p: Lanes) -> tuple[Lanes, Lanes]:
    """A real number whose floor is the count at the normal quantile w, and a bound on its error."""
    q, square = 1.0 - p, w * w
    sd = sqrt(mean * q)
    inverse = 1.0 / sd
    third = w * ((14 / 72 * p * q - 2 / 72) - (2 / 72 * p * q + 1 / 72) * square)
    guess = mean + (sd * w + ((1.0 + p) * (1 / 3) + (q - p) * (1 / 6) * square + third * inverse))
    # Twice Giles's bound for Poisson's law. No binomial's error comes to three quarters of this.
    return guess, polynomial(square, (1 / 20, 1 / 40, 1 / 80)) * inverse * inverse


@subroutine
def count_quantile(u: Lanes, mean: Lanes, p: Lanes, log_none: Lanes) -> Lanes:
    """Of the binomial law with this mean and a p of at most 1/2. With p = 0 that is Poisson's law."""
    mixed = any_lane(mean > _MOST_SUMMED)
    expanded = mean > (_LEAST_EXPANDED if mixed else inf)
    count = splat(0.0)
    if any_lane(~expanded):
        count = _summed_quantile(where(expanded, 0.0, u), mean, p, log_none)
    if not mixed:
        return count
    guess, error = expansion(normal_quantile(u), mean, p)
    count = where(expanded, floor(guess), count)
    doubtful = expanded & (fabs(guess - count - 0.5) > 0.5 - error) & (mean < 1e12)
    if any_lane(doubtful):
        marked = where(doubtful, 1.0, 0.0)
        for index in range(LANES):
            if lane(marked, index):
                centre, share = lane(mean, index), lane(p, index)
                start = max(0.0, min(lane(count, index), float(int(min(centre / share - 0.5, 1e18)))))
                count = with_lane(count, index, _exact_quantile(lane(u, index), start, centre, share))
    return count
