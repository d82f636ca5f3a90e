"""The independent groups of a network's fast species, and those of them that are birth-death chains."""

import functools
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from msfilter_core.formulas.tree import FALSE, Formula, apply, factors_of, name
from msfilter_core.models.reaction import MAX_ORDER, Reaction
from msfilter_core.models.reactions import ReactionNetwork
from msfilter_core.models.structure import lattice_basis, merge_overlapping

MAX_CHAINS = 16  # each has loops of its own to compile


def group_species(model: ReactionNetwork) -> list[list[str]]:
    """The fast species, in groups that neither change nor read one another."""
    fast = set(model.fast_variables)
    linked = ({*one.change, *(one.propensity.names & fast)} for one in model.fast_reactions if one.change)
    groups = [[one for one in model.species if one in members] for members in merge_overlapping(linked)]
    return sorted(groups, key=lambda group: model.species.index(group[0]))


@dataclass(frozen=True)
class Chain:
    """A group that steps to and fro along a line. The rate up falls along it and that down rises, so its
    stationary law has one mode.
    """

    step: Mapping[str, int]  # each species' change in a step up
    up: Formula
    down: Formula


def chains_of(model: ReactionNetwork) -> list[Chain] | None:
    """The fast groups, if all are chains, which no slow reaction ties together or could overdraw."""
    groups = group_species(model)
    chains = [chain for group in groups if (chain := _as_chain(model, group))]
    guarded = (_needs_its_reactants(one, model.fast_variables) for one in model.slow_reactions)
    factors = [factor for one in model.slow_reactions for factor in factors_of(one.propensity)]
    suited = len(chains) == len(groups) <= MAX_CHAINS and all(guarded) and are_apart(factors, chains)
    return chains if suited else None


def are_apart(formulas: Collection[Formula], chains: Sequence[Chain]) -> bool:
    """Whether none of the formulas uses more than one chain."""
    return all(sum(formula.uses(chain.step) for chain in chains) <= 1 for formula in formulas)


def _as_chain(model: ReactionNetwork, group: Sequence[str]) -> Chain | None:
    reactions = [one for one in model.fast_reactions if not one.change.keys().isdisjoint(group)]
    if any(one.sizes or not _is_mass_action_in(one, group) for one in reactions):
        return None
    changes = np.array([[one.change.get(key, 0) for key in group] for one in reactions])
    step = lattice_basis(changes)[0]
    ups, downs = ((changes == sign * step).all(axis=1) for sign in (1, -1))
    if not (step.all() and (ups | downs).all()):
        return None
    up, down = (
        apply(
            "add",
            *(
                apply("mul", *guarded_factors(one))
                for one, wanted in zip(reactions, way, strict=True)
                if wanted
            ),
        )
        for way in (ups, downs)
    )
    return Chain(dict(zip(group, step.tolist(), strict=True)), up, down)


def _falling_factors(species: str, count: int) -> Counter[Formula]:
    return Counter(name(species) - taken for taken in range(min(count, MAX_ORDER + 1)))


def _is_mass_action_in(reaction: Reaction, group: Collection[str]) -> bool:
    """Whether it uses the group only by factors A (A - 1)... for what it consumes. Others may be any."""
    factors = Counter(factor for factor in factors_of(reaction.propensity) if factor.uses(group))
    needed = (_falling_factors(species, count) for species, count in reaction.consumes.items())
    return factors == sum(needed, Counter())


def _needs_its_reactants(reaction: Reaction, fast: Collection[str]) -> bool:
    factors = Counter(factors_of(reaction.propensity))
    return all(
        species not in reaction.sizes and _falling_factors(species, -reaction.change[species]) <= factors
        for species in reaction.lowered
        if species in fast
    )


def guarded_factors(reaction: Reaction, known: Collection[str] | None = None) -> list[Formula]:
    """The factors of its propensity, but 0 for any that is undefined where a reactant has run out.

    Given `known`, only those reactants count that a factor uses, or that are among these.
    """
    factors = list(factors_of(reaction.propensity))
    if reaction.exhausted == FALSE:
        return factors
    for index, factor in enumerate(factors):
        counted = (one for one in reaction.reactants if known is None or one in known or one in factor.names)
        short = [apply("lt", name(one), reaction.reactants[one]) for one in counted]
        if factor.args and short:
            undefined = apply("not", apply("eq", factor - factor, 0))
            exhausted = functools.reduce(functools.partial(apply, "or"), short)
            factors[index] = apply("where", apply("and", undefined, exhausted), 0, factor)
    return factors


def split_propensity(
    reaction: Reaction, model: ReactionNetwork, clusters: Sequence[Collection[str]]
) -> tuple[Formula, list[Formula]]:
    """The product of its factors that use no fast species, and of those that use each cluster of them.

    Clusters are independent, so its mean is the product of these parts' means.
    """
    factors = guarded_factors(reaction, model.slow_variables)
    slow = apply("mul", *(factor for factor in factors if not factor.uses(model.fast_variables)))
    return slow, [apply("mul", *(factor for factor in factors if factor.uses(one))) for one in clusters]
