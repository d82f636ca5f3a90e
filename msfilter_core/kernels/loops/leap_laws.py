"""How often reactions fire in a leap (Bretó, He, Ionides and King, Ann. Appl. Stat. 3:319, 2009)."""

from msfilter_core.kernels.simd.lanes import Lanes, Rows, device, subroutine, where
from msfilter_core.kernels.simd.samplers import binomial, departures, gamma, poisson  # noqa: F401 (for `leap`)


@subroutine
def noisy_span(rng: Rows, span: Lanes, sd: Lanes) -> Lanes:
    """The integral of gamma white noise over a leap, with a mean of `span` and a variance of sd^2 span."""
    variance = sd * sd
    noisy = variance > 1e-30 * span
    return where(noisy, variance * gamma(rng, where(noisy, span / variance, 0.0)), span)


@device
def share_of(rng: Rows, leaving: Lanes, part: Lanes, whole: Lanes) -> Lanes:
    """How many of those who leave take a way that has this part of the whole rate."""
    return binomial(rng, leaving, where(part > 0.0, part / whole, 0.0))
