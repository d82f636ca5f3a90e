"""Exact averages over any groups of fast species, from stationary laws that are solved for and remembered."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.averages.fast_groups import MAX_STATES, FastGroup, too_many_states
from msfilter_core.dynamics.chunk import Chunk, Observed, Weights
from msfilter_core.dynamics.memo import remembered
from msfilter_core.dynamics.schemes.base import count_steps
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.formulas.tree import TIME, Formula, apply, factors_of
from msfilter_core.kernels import LOST, STATUS, WORK
from msfilter_core.kernels.calls import Call
from msfilter_core.models.fast_groups import group_species, split_propensity
from msfilter_core.models.observing import observed_value
from msfilter_core.models.reactions import ReactionNetwork
from msfilter_core.models.structure import merge_overlapping

_REMEMBERED_MEANS = 100_000  # contexts, for each cluster of groups


class Cluster:
    """Groups that some formulas tie together, so that averages of those run over their joint states."""

    def __init__(
        self, model: ReactionNetwork, groups: Sequence[FastGroup], formulas: Sequence[Formula]
    ) -> None:
        self.model, self.groups, self.formulas = model, groups, formulas
        self.species = [one for group in groups for one in group.species]
        used = set().union(*(formula.names for formula in formulas))
        others = (*model.slow_variables, *model.carried, *model.inputs, TIME)
        self.given = [key for key in others if key in used]
        self.means = functools.lru_cache(_REMEMBERED_MEANS)(self._means)

    def contexts(self, states: Array, time: float, law_time: float) -> list[tuple[float, ...]]:
        """For each particle, all that the averages depend on. The fast rates are those at `law_time`."""
        values = self.model.values_at(states, np.full(states.shape[1], time))
        rows = [row for group in self.groups for row in group.contexts(states, law_time)]
        return list(
            zip(*(row.tolist() for row in (*rows, *(values[key] for key in self.given))), strict=True)
        )

    def joint(self, context: tuple[float, ...]) -> tuple[dict[str, Any], Array]:
        """The values of every name over the joint states, and those states' probabilities."""
        states, probabilities, used = np.empty((0, 1)), np.ones(1), 0
        for group in self.groups:
            width = len(group.species) + len(group.catalysts)
            own, chances = group.law(context[used : used + width])
            if not used:
                states, probabilities = own, chances
            elif len(chances) * len(probabilities) > 10 * MAX_STATES:
                raise too_many_states(self.species)
            else:
                states = np.vstack(
                    [np.repeat(states, len(chances), axis=1), np.tile(own, len(probabilities))]
                )
                probabilities = np.outer(probabilities, chances).ravel()
            used += width
        named = zip([*self.species, *self.given], [*states, *context[used:]], strict=True)
        return {**self.model.parameters, **dict(named)}, probabilities

    def _means(self, context: tuple[float, ...]) -> tuple[float, ...]:
        values, probabilities = self.joint(context)
        return tuple(float((probabilities * formula.evaluate(values)).sum()) for formula in self.formulas)


class ExactAverages:
    def __init__(self, model: ReactionNetwork) -> None:
        self.model = model
        self.groups = [FastGroup(model, species) for species in group_species(model)]

        factors = (factor for one in model.slow_reactions for factor in factors_of(one.propensity))
        tied = merge_overlapping(map(self._touched, factors))
        species = [[one for index in members for one in self.groups[index].species] for members in tied]
        split = [split_propensity(reaction, model, species) for reaction in model.slow_reactions]
        self.slow_factors = [slow for slow, _ in split]
        self.rate_clusters = [
            self._cluster(members, [parts[index] for _, parts in split]) for index, members in enumerate(tied)
        ]

        quantities, terms = [model.scope[key] for key in model.quantities], model.log_density_terms
        self.slow_density = apply("add", *self._within(terms, set()))
        self.weight_clusters = []
        for members in merge_overlapping(map(self._touched, [*quantities, *terms])):
            rows = [row for row, formula in enumerate(quantities) if self._touched(formula) & members]
            density = apply("add", *self._within(terms, members))
            self.weight_clusters.append(
                (self._cluster(members, [density, *(quantities[row] for row in rows)]), rows)
            )

    def _touched(self, formula: Formula) -> set[int]:
        return {index for index, group in enumerate(self.groups) if formula.uses(group.species)}

    def _within(self, formulas: Iterable[Formula], members: set[int]) -> list[Formula]:
        """The formulas that use these groups; or, given none, that use no group."""
        return [
            one for one in formulas if (self._touched(one) & members if members else not self._touched(one))
        ]

    def _cluster(self, members: set[int], formulas: Sequence[Formula]) -> Cluster:
        return Cluster(self.model, [self.groups[index] for index in sorted(members)], formulas)

    def evolve(self, chunk: Chunk, one_step: Call, time: float, duration: float) -> None:
        """Move at the rates of this time. Only a fast group's totals matter: its counts may go negative."""
        stream, tallies, (rows, size) = chunk.fresh_stream(), chunk.tallies(), chunk.states.shape
        block = np.vstack([chunk.states, np.zeros((len(self.slow_factors) + 1, size))])
        states, rates, left = block[:rows], block[rows:-1], block[-1]
        left[:] = duration * bool(self.slow_factors)
        for step in itertools.count():
            left[tallies[STATUS] == LOST] = 0.0
            if not len(live := np.flatnonzero(left)):
                break
            rates[:, live] = self._slow_rates(states[:, live], time)
            one_step.run(block, tallies, stream.child(step), chunk.first)
        chunk.states, chunk.work, chunk.lost = states.copy(), tallies[WORK], tallies[STATUS] == LOST

    def check(self, states: Array, time: float) -> None:
        """Raise whatever would keep these states from going on."""
        for group in self.groups:
            for context in zip(*(row.tolist() for row in group.contexts(states, time)), strict=True):
                group.law(context)
        self._slow_rates(states, time)

    def _slow_rates(self, states: Array, time: float) -> Array:
        rates = self.model.tabulate(self.slow_factors, states, time)
        for cluster in self.rate_clusters:
            rates *= np.array(list(map(cluster.means, cluster.contexts(states, time, time)))).T
        # The most that there can be of each species: a fast one is bounded by the totals that hold it.
        most = {
            key: row
            for key, row in self.model.values_at(states, time).items()
            if key in self.model.slow_variables
        }
        for group in self.groups if any(one.rate is None for one in self.model.slow_reactions) else ():
            for weights, total in zip(group.totals, group.totals @ states[group.rows], strict=True):
                for one, weight in zip(group.species, weights, strict=True):
                    if weight:
                        most[one] = np.minimum(most.get(one, math.inf), total // weight)
        for reaction, rate in zip(self.model.slow_reactions, rates, strict=True):
            if fault := reaction.fault(rate, most):
                raise FilterError(f"{fault}.")
        return rates

    def weigh(self, chunk: Chunk, time: float, observed: Observed) -> Weights:
        model, states = self.model, chunk.states
        seen = {observed_value(key): observed.get(key, math.nan) for key in model.readings}
        log_weight = np.zeros(states.shape[1]) + self.slow_density.evaluate(
            model.values_at(states, time) | seen
        )
        mean = model.quantities_at(states, time)
        var, before = np.zeros_like(mean), _just_before(model, time)
        for cluster, rows in self.weight_clusters:
            sharing: dict[tuple[float, ...], list[int]] = {}
            for particle, context in enumerate(cluster.contexts(states, time, before)):
                sharing.setdefault(context, []).append(particle)
            draws = chunk.uniforms()[0]
            for context, particles in sharing.items():
                values, probabilities = cluster.joint(context)
                density, *formulas = (formula.evaluate(values | seen) for formula in cluster.formulas)
                if (peak := np.max(density)) > -math.inf:
                    probabilities = probabilities * np.exp(density - peak)
                log_weight[particles] += peak + math.log(probabilities.sum())
                posterior, quantities = probabilities / probabilities.sum(), np.array(formulas)
                centre = (quantities * posterior).sum(axis=1, keepdims=True)
                mean[np.ix_(rows, particles)] = centre
                var[np.ix_(rows, particles)] = ((quantities - centre) ** 2 * posterior).sum(
                    axis=1, keepdims=True
                )
                drawn = np.searchsorted(posterior.cumsum()[:-1], draws[particles])
                for one in cluster.species:
                    states[model.variables.index(one), particles] = values[one][drawn]
        return Weights(log_weight, mean, var)


@remembered(4)
def exact_averages(model: ReactionNetwork, unrecorded: str) -> ExactAverages:
    return ExactAverages(model)


def _just_before(model: ReactionNetwork, time: float) -> float:
    """The fast species have settled to the rates that held up to a time, not to any that start there."""
    scale = max(abs(time), np.abs(model.input_table.times).max() if model.input_table else 0.0)
    return time - 1e-14 * scale - 1e-200


def steady_pieces(
    model: ReactionNetwork, start: float, end: float, longest: float, leaping: bool
) -> list[tuple[float, float]]:
    """Equal steps, cut at switch times, each as the time at which its rates are read and its length."""
    switches = model.timing(model.reactions).switches
    if any(switch.uses(model.variables) for switch in switches):
        raise UnsupportedError(
            "exact averages of these fast groups need the same switch times for all particles."
        )
    cuts = [float(switch.evaluate(model.parameters)) for switch in switches]
    if table := model.input_table:
        rows = table.jumps if leaping else table.times
        cuts += rows[np.searchsorted(rows, start) : np.searchsorted(rows, end)].tolist()
    grid = np.linspace(start, end, 1 + (count_steps(end - start, longest) if longest < math.inf else 1))
    ends = np.unique([*grid, *(cut for cut in cuts if start < cut < end)]).tolist()
    share = 1e-9 if leaping else 0.5
    return [(low + share * (high - low), high - low) for low, high in itertools.pairwise(ends)]
