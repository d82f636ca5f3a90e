"""Writes one leap of a network's slow reactions: the Euler-multinomial scheme, and caps beyond it."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

from msfilter_core.kernels.codegen.network_source import NetworkSource, indented
from msfilter_core.models.reaction import Reaction
from msfilter_core.models.reactions import ReactionNetwork

REFILL_ROUNDS = 3


def source_of(reaction: Reaction, model: ReactionNetwork) -> str | None:
    """The slow species whose individuals leave by this reaction, if it lowers only that one, and by one."""
    if len(reaction.lowered) != 1 or (one := reaction.lowered[0]) in model.fast_variables:
        return None
    return one if reaction.size(one).value == -1 else None


def write_leap(source: NetworkSource) -> None:
    """`leap(s, rng, p, rates, span)`, where `rates` are the propensities at its start."""
    model, reactions = source.model, source.model.slow_reactions
    lines, others, exits = [], list[int](), defaultdict[str, list[int]](list)
    for index, reaction in enumerate(reactions):
        span = f"noisy_span(rng, span, splat({source.render(reaction.noise)}))" if reaction.noise else "span"
        lines.append(f"mean{index} = rates[{index}] * {span}")
        origin = source_of(reaction, model)
        (exits[origin] if origin else others).append(index)
    for species, indices in exits.items():
        lines += _share_out(source.places[species], indices)
    lines += [f"fired{index} = poisson(rng, mean{index})" for index in others]
    # Those that need a cap come last, and so may use what the others have just made.
    for index in sorted(
        range(len(reactions)), key=lambda index: index in others and bool(reactions[index].lowered)
    ):
        reaction, fired = reactions[index], f"fired{index}"
        if index in others:
            lines += _cap(
                source, reaction, fired, [one for one in reaction.lowered if one not in model.fast_variables]
            )
        if taken := [one for one in reaction.lowered if one in model.fast_variables]:
            _write_draining(source, f"drain{index}", reaction, taken)
            lines.append(f"drain{index}(s, p, {fired})")
        else:
            lines += _apply(source, reaction, fired)
    source.function("leap(s, rng, p, rates, span)", lines)
    source.define(SLOW_REACTIONS=len(reactions))


def _share_out(count: str, indices: Sequence[int]) -> list[str]:
    """A binomial number leave, and each reaction in turn takes its share of those who remain."""
    last = indices[-1]
    lines = [f"onward{last} = mean{last}"]
    for index, following in reversed(list(itertools.pairwise(indices))):
        lines.append(f"onward{index} = mean{index} + onward{following}")
    lines.append(f"fired{last} = departures(rng, {count}, onward{indices[0]})")
    for index in indices[:-1]:
        lines.append(f"fired{index} = share_of(rng, fired{last}, mean{index}, onward{index})")
        lines.append(f"fired{last} -= fired{index}")
    return lines


def _cap(source: NetworkSource, reaction: Reaction, fired: str, species: Sequence[str]) -> list[str]:
    lines = []
    for one in species:
        needed, count = source.render(-reaction.size(one)), source.places[one]
        lines.append(f"{fired} = where({fired} * {needed} > {count}, floor({count} / {needed}), {fired})")
    return lines


def _apply(source: NetworkSource, reaction: Reaction, fired: str) -> list[str]:
    return [
        f"{source.places[one]} += {source.render(reaction.size(one))} * {fired}" for one in reaction.change
    ]


def _write_draining(source: NetworkSource, function: str, reaction: Reaction, taken: Sequence[str]) -> None:
    """Fires a reaction that consumes fast species, perhaps more often than their present counts allow.

    In a leap the fast reactions would have made up for them many times over. So they do here, just enough to
    leave no count below 0. Where they cannot, as a conserved total has run out, it fires less often.
    """
    model = source.model
    refills = [(one, supplier) for one in taken for supplier in _suppliers(one, model)]
    touched = dict.fromkeys(one for step in (reaction, *(pair[1] for pair in refills)) for one in step.change)
    places = [source.places[one] for one in touched]
    short = " | ".join(f"({source.places[one]} < 0.0)" for one in taken)
    refill = [f"if not any_lane({short}):", "    break"]
    for one, supplier in refills:
        gain = source.render(supplier.size(one)) if one in supplier.change else "1.0"
        refill.append(
            f"moved = where({gain} * {source.places[one]} < 0.0, -floor({source.places[one]} / {gain}), 0.0)"
        )
        refill += [
            *_cap(source, supplier, "moved", supplier.lowered),
            "moved = where(moved > 0.0, moved, 0.0)",
        ]
        refill += _apply(source, supplier, "moved")
    attempt = [
        *(f"kept{index} = {place}" for index, place in enumerate(places)),
        *_apply(source, reaction, "batch"),
        f"for _ in range({REFILL_ROUNDS}):",
        *indented(refill),
        f"failed = {short}",
        *(f"{place} = where(failed, kept{index}, {place})" for index, place in enumerate(places)),
        "wanted -= where(failed, 0.0, batch)",
        "batch = where(failed, floor(0.5 * batch), minimum(batch, wanted))",
    ]
    lines = ["batch = wanted", "while any_lane(batch > 0.0):", *indented(attempt)]
    source.function(f"{function}(s, p, wanted)", lines)


def _suppliers(species: str, model: ReactionNetwork) -> list[Reaction]:
    """The fast reactions that make a species, after those that make their reactants, and so on."""
    found: list[Reaction] = []
    wanted, nearer = {species}, {species}
    while wanted:
        layer = [
            one
            for one in model.fast_reactions
            if not wanted.isdisjoint(one.change.keys() - set(one.lowered)) and nearer.isdisjoint(one.lowered)
        ]
        found = [one for one in layer if one not in found] + found
        wanted = {key for one in layer for key in one.lowered}
        nearer |= wanted
    return found
