"""The program of a network whose fast groups are averaged exactly, by `loops/chains.py`."""

from collections.abc import Sequence

from msfilter_core.formulas.tree import ONE, Formula, apply, name
from msfilter_core.kernels.codegen.leaps import write_leap
from msfilter_core.kernels.codegen.network_source import EVERYWHERE, NetworkSource
from msfilter_core.kernels.loops import loop_source
from msfilter_core.models.fast_groups import Chain, chains_of, split_propensity
from msfilter_core.models.observing import observed_value
from msfilter_core.models.reactions import ReactionNetwork


def _start(model: ReactionNetwork, chains: Sequence[Chain], averages: Sequence[str] = ()) -> NetworkSource:
    source = NetworkSource(model, model.fast_variables, averages)
    source.timeline(model.reactions)
    source.parts.append(loop_source("timeline", "chains"))
    for index, chain in enumerate(chains):
        _write_chain(source, index, chain)
    return source


def _write_chain(source: NetworkSource, index: int, chain: Chain) -> None:
    lines = ["below = above = splat(inf)"]
    for species, step in chain.step.items():
        side, count = "below" if step > 0 else "above", source.places[species]
        lines.append(
            f"{side} = minimum({side}, {count if abs(step) == 1 else f'floor({count} / {abs(step)}.0)'})"
        )
    source.function(f"room{index}(s)", [*lines, "return below, above"])
    moves = (f"{source.places[species]} += {float(step)} * steps" for species, step in chain.step.items())
    source.function(f"shift{index}(s, steps)", moves)
    up, down = ([f"    {line}" for line in source.set({"rate": rate})] for rate in (chain.up, chain.down))
    source.function(f"rate{index}(s, p, t, u, sign)", ["if sign > 0:", *up, "else:", *down, "return rate"])
    source.define(**{f"go_to_mode{index}": f"make_mode_finder(room{index}, shift{index}, rate{index})"})


def moving_program(model: ReactionNetwork, leaping: bool) -> str:
    chains = chains_of(model)
    assert chains is not None
    terms: list[dict[Formula, str]] = [{} for _ in chains]  # what each chain averages, and its mean's name
    rates = []
    for reaction in model.slow_reactions:
        slow, parts = split_propensity(reaction, model, [chain.step.keys() for chain in chains])
        for index, (own, part) in enumerate(zip(terms, parts, strict=True)):
            if part != ONE:
                slow *= name(own.setdefault(part, f"@mean_{index}_{len(own)}"))
        rates.append(slow)
    source = _start(model, chains, [key for own in terms for key in own.values()])
    lines = [f"sound = {EVERYWHERE}"]
    for index, own in enumerate(terms):
        if own:
            source.function(
                f"terms{index}(s, p, t, u, out)", source.set({f"out[{k}]": one for k, one in enumerate(own)})
            )
            first = source.given.index(next(iter(own.values())))
            made = f"make_average(ROWS, shift{index}, rate{index}, terms{index}, {first}, {len(own)})"
            source.define(**{f"average{index}": made})
            lines += [f"sound &= go_to_mode{index}(s, p, t, u)", f"average{index}(s, p, t, u, sound)"]
    source.function("average_chains(s, p, t, u)", [*lines, "return sound"])
    source.define(FROZEN=False)
    if leaping:
        source.slow_propensities(rates, unchecked=model.fast_variables)
        write_leap(source)
        return source.finish("chain_rates", "leap_laws", "leaps")
    source.cumulate("slow_", model.slow_reactions, rates, unchecked=model.fast_variables)
    return source.finish("chain_rates", "slow_ssa")


def weighing_program(model: ReactionNetwork) -> str:
    """For a model in which no observation or report ties two chains together."""
    chains = chains_of(model)
    assert chains is not None
    source = _start(model, chains)
    source.locate("z", map(observed_value, model.readings))
    quantities, count = [model.scope[key] for key in model.quantities], len(model.quantities)
    source.define(WEIGHT_ROWS=1 + 2 * count)
    fast = model.fast_variables
    slow = {f"out[{1 + row}]": formula for row, formula in enumerate(quantities) if not formula.uses(fast)}
    slow["out[0]"] = apply("add", *(term for term in model.log_density_terms if not term.uses(fast)))
    lines = [*source.set(slow), f"for row in range({1 + count}, WEIGHT_ROWS):", "    out[row] = 0.0"]
    lines.append(f"sound = {EVERYWHERE}")
    for index, chain in enumerate(chains):
        own = [row for row, formula in enumerate(quantities) if formula.uses(chain.step)]
        seen = {f"out[{k}]": quantities[row] for k, row in enumerate(own)}
        seen["density"] = apply("add", *(term for term in model.log_density_terms if term.uses(chain.step)))
        source.function(f"seen{index}(s, p, t, u, z, out)", [*source.set(seen), "return density"])
        made = f"make_posterior(ROWS, shift{index}, rate{index}, seen{index}, {len(own)})"
        source.define(**{f"posterior{index}": made})
        lines += [f"moments = rows({2 * len(own)})", f"sound &= go_to_mode{index}(s, p, before, held)"]
        lines.append(f"out[0] += posterior{index}(s, rng, p, t, u, before, held, z, sound, moments)")
        for k, row in enumerate(own):
            lines.append(f"out[{1 + row}], out[{1 + count + row}] = moments[{k}], moments[{len(own) + k}]")
    source.function("weigh_chains(s, rng, p, t, u, before, held, z, out)", [*lines, "return sound"])
    return source.finish("chain_weights")
