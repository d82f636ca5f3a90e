"""The programs of a reaction network."""

import itertools
import math
from collections.abc import Sequence

from msfilter_core.formulas.tree import Formula, apply, name
from msfilter_core.kernels.codegen.source import SPEED, Source
from msfilter_core.models.reactions import Reaction, ReactionNetwork

MAX_EVENT_ROUNDS = 100


def _add_reactions(
    source: Source, prefix: str, reactions: Sequence[Reaction], rates: Sequence[Formula]
) -> None:
    """`cumulate` writes running sums of the propensities and says where all are sound; `fire` applies one."""
    lines = ["out[0] = 0.0", "sound = splat(0.0) == 0.0"]
    for index, (reaction, rate) in enumerate(zip(reactions, rates, strict=True)):
        lines.append(f"a{index} = splat({source.render(rate)})")
        lines.append(f"out[{index + 1}] = out[{index}] + a{index}")
        if reaction.rate is None:  # mass action needs no check: it is 0 whenever a reactant is short
            lines.append(f"sound &= a{index} >= 0.0")
            factors = reaction.propensity.parts("mul")
            for species, needed in reaction.consumes.items():
                if needed > 1 or name(species) not in factors:
                    lines.append(
                        f"sound &= (a{index} == 0.0) | ({source.places[species]} >= {float(needed)})"
                    )
    if any(reaction.rate is None for reaction in reactions):
        lines.append(f"sound &= out[{len(rates)}] < inf")
    source.function(f"{prefix}cumulate(s, p, t, out)", [*lines, "return sound"])
    source.function(f"{prefix}fire(s, sums, pick)", _firing_lines(source, reactions))
    source.define(
        **{f"{prefix.upper()}REACTIONS": len(reactions), f"{prefix.upper()}PARTIAL_SUMS": len(rates) + 1}
    )


def _firing_lines(source: Source, reactions: Sequence[Reaction]) -> list[str]:
    """A species' change is a staircase in `pick`, with a blend at each stair. Species may share one."""
    lines = []
    staircases: dict[tuple[int, ...], str] = {}
    for species in dict.fromkeys(one for reaction in reactions for one in reaction.change):
        steps = [reaction.change.get(species, 0) for reaction in reactions] + [
            0
        ]  # past the last, nothing fires
        scale = math.gcd(*steps) * (1 if next(filter(None, steps)) > 0 else -1)
        shape = tuple(step // scale for step in steps)
        if shape not in staircases:
            staircases[shape] = change = f"change{len(staircases)}"
            lines.append(f"{change} = splat({shape[0]})")
            for index, (before, after) in enumerate(itertools.pairwise(shape), 1):
                if before != after:
                    lines.append(f"{change} = where(pick < sums[{index}], {change}, {float(after)})")
        lines.append(f"{source.places[species]} += {float(scale)} * {staircases[shape]}")
    return lines


def _add_events(source: Source, model: ReactionNetwork, function: str) -> None:
    """A function that runs events until no trigger rises, and says where that left a sound state."""
    memory = [f"s[{len(model.variables) + index}]" for index in range(len(model.events))]
    body, assigned = [], []
    for index, event in enumerate(model.events):
        body.append(f"holds = {source.render(event.trigger)}")
        body.append(f"rose{index} = holds & ({memory[index]} == 0.0)")
        body.append(f"{memory[index]} = where(holds, 1.0, 0.0)")
    body += [f"rising = {' | '.join(f'rose{index}' for index in range(len(memory)))}"]
    body += ["if not any_lane(rising):", "    break"]

    def values(index: int) -> list[str]:
        formulas = model.events[index].assignments.values()
        return [f"value{index}_{k} = splat({source.render(formula)})" for k, formula in enumerate(formulas)]

    for index, event in enumerate(model.events):
        body += values(index) * event.values_from_trigger_time
    for index, event in enumerate(model.events):
        body += values(index) * (not event.values_from_trigger_time)
        body += [f"rose{index} &= {source.render(event.trigger)}"] * (not event.persistent)
        for k, target in enumerate(event.assignments):
            body.append(
                f"{source.places[target]} = where(rose{index}, value{index}_{k}, {source.places[target]})"
            )
            assigned += [name(target)] * (target in model.species)
        # A trigger that this event undid may rise again in the next round.
        for other, row in zip(model.events, memory, strict=True):
            if other.trigger.uses(event.assignments):
                body.append(f"{row} = where({source.render(other.trigger)}, {row}, 0.0)")
    counts = [apply("eq", apply("abs", apply("floor", count)), count) for count in dict.fromkeys(assigned)]
    loop = [f"for _ in range({MAX_EVENT_ROUNDS}):", *(f"    {line}" for line in body)] if model.events else []
    result = " & ".join(["~rising", *map(source.render, counts)])
    source.function(f"{function}(s, p, t)", [f"rising = splat(0.0) == {math.inf}", *loop, f"return {result}"])


def _source(model: ReactionNetwork, moving: Sequence[str]) -> Source:
    source = Source(model, moving)
    source.define(ROWS=len(model.variables) + len(model.events), CLOCK=0.0)
    return source


def full_program(model: ReactionNetwork) -> str:
    source = _source(model, model.variables)
    rates = [name(SPEED) * one.propensity if one.fast else one.propensity for one in model.reactions]
    _add_reactions(source, "", model.reactions, rates)
    _add_events(source, model, "settle")
    return source.finish_with_burst("ssa")


def frozen_program(model: ReactionNetwork) -> str:
    """Bursts of the fast reactions, in units of eps, and the nested SSA built on them."""
    source = _source(model, model.fast_variables)
    for prefix, reactions in (("", model.fast_reactions), ("slow_", model.slow_reactions)):
        _add_reactions(source, prefix, reactions, [reaction.propensity for reaction in reactions])
    source.function("settle(s, p, t)", ["return splat(0.0) == 0.0"])
    _add_events(source, model, "slow_settle")
    return source.finish_with_burst("ssa", "nested")
