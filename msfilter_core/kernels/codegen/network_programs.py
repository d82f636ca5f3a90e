"""The programs of a reaction network that simulate its fast reactions, if it has any."""

from msfilter_core.formulas.tree import apply, factors_of, name
from msfilter_core.kernels.codegen.leaps import write_leap
from msfilter_core.kernels.codegen.network_source import NetworkSource
from msfilter_core.kernels.codegen.rate_bounds import write_total_bounds
from msfilter_core.kernels.codegen.source import SPEED
from msfilter_core.kernels.loops import loop_source
from msfilter_core.models.reactions import ReactionNetwork

PROPOSALS_IN_A_WINDOW = 8  # the bounds on what varies in time are worked out once for so many


def full_program(model: ReactionNetwork) -> str:
    """The exact SSA of all reactions."""
    source, timing = NetworkSource(model, model.variables), model.timing(model.reactions)
    rates = [name(SPEED) * one.propensity if one.fast else one.propensity for one in model.reactions]
    source.timeline(model.reactions)
    source.cumulate("", model.reactions, rates)
    source.parts.append(loop_source("timeline"))
    if not model.is_driven:
        source.define(CLOCK=0.0, FROZEN=False)
        return source.finish_with_burst("ssa")
    source.define(CLOCK=1.0, PROPOSALS=1 if model.events else PROPOSALS_IN_A_WINDOW)
    if timing.smooth:
        source.parts.append(loop_source("intervals"))
        write_total_bounds(source, rates)
    return source.finish_with_burst("thinning")


def _bursts(model: ReactionNetwork) -> NetworkSource:
    source = NetworkSource(model, model.fast_variables)
    source.timeline(model.reactions)
    source.cumulate("", model.fast_reactions, [one.propensity for one in model.fast_reactions])
    source.define(CLOCK=0.0, FROZEN=True)
    source.parts.append(loop_source("timeline"))
    return source


def frozen_program(model: ReactionNetwork) -> str:
    """Bursts of the fast reactions, in units of eps, and the nested SSA built on them."""
    source = _bursts(model)
    source.cumulate("slow_", model.slow_reactions, [one.propensity for one in model.slow_reactions])
    return source.finish_with_burst("ssa", "nested", "slow_ssa")


def leap_program(model: ReactionNetwork) -> str:
    """Leaps of the slow reactions, at their own propensities or at those of a burst."""
    if model.fast_reactions:
        source = _bursts(model)
    else:
        source = NetworkSource(model, model.variables)
        source.timeline(model.reactions)
        source.define(FROZEN=False)
        source.parts.append(loop_source("timeline"))
    # As products, so that a division by a parameter leaves the loop.
    source.slow_propensities([apply("mul", *factors_of(one.propensity)) for one in model.slow_reactions])
    write_leap(source)
    return source.finish(
        *(("ssa", "nested") if model.fast_reactions else ("plain_rates",)), "leap_laws", "leaps"
    )


def given_rates_program(model: ReactionNetwork, leaping: bool) -> str:
    source = NetworkSource(model, model.variables)
    source.define(LEAPING=leaping)
    source.fire("slow_", model.slow_reactions)
    if leaping:
        write_leap(source)
    return source.finish(*["leap_laws"] * leaping, "given_rates")
