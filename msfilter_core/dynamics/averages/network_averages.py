"""A reaction network with its fast species averaged out exactly."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.averages.fast_groups import MAX_STATES, FastGroup, group_species, too_many_states
from msfilter_core.dynamics.chunk import Chunk, Observed, Weights
from msfilter_core.dynamics.memo import remembered
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.formulas.tree import TIME, Formula, apply, factors_of
from msfilter_core.models.base import observed_value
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
        self.given = [key for key in (*model.slow_variables, TIME) if key in used]
        self.means = functools.lru_cache(_REMEMBERED_MEANS)(self._means)

    def contexts(self, states: Array, time: float) -> list[tuple[float, ...]]:
        """For each particle, all that the averages depend on."""
        values = self.model.values_at(states, np.full(states.shape[1], time))
        rows = [row for group in self.groups for row in group.contexts(states, time)]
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
        if model.events:
            raise UnsupportedError("exact averages do not follow events. Use multiscale.")
        self.model = model
        self.groups = [FastGroup(model, species) for species in group_species(model)]
        self.changes = model.stoichiometry[[not reaction.fast for reaction in model.reactions]].T

        # Groups are independent, so the mean of a product is the product of their means.
        factors = [factors_of(reaction.propensity) for reaction in model.slow_reactions]
        self.slow_factors = [apply("mul", *self._within(parts, set())) for parts in factors]
        self.rate_clusters = [
            self._cluster(members, [apply("mul", *self._within(parts, members)) for parts in factors])
            for members in merge_overlapping(self._touched(part) for parts in factors for part in parts)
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

    def evolve(self, chunk: Chunk, time: float, duration: float, limit: int) -> None:
        """SSA of the slow reactions. Only a fast group's totals matter, so its counts may go negative."""
        stream, size = chunk.fresh_stream(), chunk.states.shape[1]
        left, live = np.full(size, duration), np.flatnonzero(~chunk.lost & bool(self.slow_factors))
        steady = time if self.model.switch_times() else 0.0
        step = 0
        while len(live):
            sums = self._slow_rates(chunk.states[:, live], steady).cumsum(axis=0)
            wait, pick = stream.child(step := step + 1).uniforms(chunk.first, size)[:, live]
            with np.errstate(divide="ignore"):
                left[live] += np.log(wait) / sums[-1]
            firing = left[live] > 0
            live = live[firing]
            chunk.states[:, live] += self.changes[:, (sums[:-1] <= pick * sums[-1]).sum(axis=0)[firing]]
            chunk.work[live] += 1
            chunk.lost[live] = chunk.work[live] > limit
            live = live[~chunk.lost[live]]

    def _slow_rates(self, states: Array, time: float) -> Array:
        rates = self.model.tabulate(self.slow_factors, states, time)
        for cluster in self.rate_clusters:
            rates *= np.array(list(map(cluster.means, cluster.contexts(states, time)))).T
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
        var = np.zeros_like(mean)
        for cluster, rows in self.weight_clusters:
            sharing: dict[tuple[float, ...], list[int]] = {}
            for particle, context in enumerate(cluster.contexts(states, time)):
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
def exact_averages(model: ReactionNetwork) -> ExactAverages:
    return ExactAverages(model)
