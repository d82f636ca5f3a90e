"""The stationary law of a group of fast reactions, given its conserved totals and its catalysts."""

import itertools
import threading
from collections.abc import Sequence

import cachetools
import numpy as np

from msfilter_core.data import Array
from msfilter_core.dynamics.memo import model_key
from msfilter_core.errors import FilterError, UnsupportedError
from msfilter_core.formulas.tree import TIME
from msfilter_core.models.reactions import ReactionNetwork
from msfilter_core.models.sections import abridged
from msfilter_core.models.structure import Integers, conserved_totals, lattice_basis

MAX_STATES = 100_000
MEMORY_BYTES = 128 * 2**20  # for all the laws that a process remembers
_NEGLIGIBLE = 1e-30  # states this much less likely than the mode are dropped

Law = tuple[Array, Array]
"""Species x states, and the states' probabilities."""

_laws: cachetools.LRUCache[object, Law] = cachetools.LRUCache(
    MEMORY_BYTES, getsizeof=lambda law: 1000 + law[0].nbytes + law[1].nbytes
)


class FastGroup:
    def __init__(self, model: ReactionNetwork, species: Sequence[str]) -> None:
        self.model, self.species = model, tuple(species)
        self.rows = [model.variables.index(one) for one in species]
        self.reactions = [one for one in model.fast_reactions if not one.change.keys().isdisjoint(species)]
        self.changes = np.array([[one.change.get(key, 0) for key in species] for one in self.reactions])
        self.basis, self.totals = lattice_basis(self.changes), conserved_totals(self.changes)
        self.pivots = [int(np.flatnonzero(row)[0]) for row in self.basis]
        read = set().union(*(one.propensity.names for one in self.reactions))
        self.catalysts = [
            key for key in (*model.variables, *model.inputs, TIME) if key in read and key not in species
        ]
        # For a chain that steps by one along a line: each reaction's direction.
        self.directions = None
        if len(self.basis) == 1:
            steps = self.changes[:, self.pivots[0]] // self.basis[0, self.pivots[0]]
            self.directions = steps if (np.abs(steps) == 1).all() else None
        self.identity = (model_key(model), model.unrecorded, self.species)

    def contexts(self, states: Array, time: float) -> list[Array]:
        """What the law depends on: a lattice point that is the same from any other, and the catalysts."""
        point = states[self.rows]
        for row, pivot in zip(self.basis, self.pivots, strict=True):
            point = point - np.floor(point[pivot] / row[pivot]) * row[:, None]
        values = self.model.values_at(states, np.full(states.shape[1], time))
        return [*point, *(values[key] for key in self.catalysts)]

    @cachetools.cached(_laws, key=lambda self, context: (self.identity, context), lock=threading.Lock())
    def law(self, context: tuple[float, ...]) -> Law:
        point = np.array(context[: len(self.species)], dtype=np.int64)
        given = dict(zip(self.catalysts, context[len(self.species) :], strict=True))
        with np.errstate(all="ignore"):
            shares = np.where(self.totals > 0, (self.totals @ point)[:, None] // self.totals, 2**62)
        bounds = shares.min(axis=0, initial=2**62)
        unbounded = bounds == 2**62
        for cap in (32 * 2**doublings for doublings in itertools.count()):
            # A species that no total bounds is cut off, ever higher, until the cut no longer matters.
            states = self._enumerate(point, np.where(unbounded, cap + np.abs(point).max(), bounds))
            probabilities = self._solve(states, given)
            if not unbounded.any():
                break
            highest = states[unbounded].max(axis=1, keepdims=True)
            near_cut = ((states[unbounded] > 0.8 * highest) & (highest > 0.4 * cap)).any(axis=0)
            if probabilities[near_cut].sum() < 1e-12:
                break
        kept = probabilities > _NEGLIGIBLE * probabilities.max()
        return states[:, kept].astype(float), probabilities[kept]

    def _enumerate(self, point: Integers, bounds: Integers) -> Integers:
        """The points of the lattice through `point` from 0 to `bounds`, sorted by their pivot species."""
        states = point[:, None]
        for level, row in enumerate(self.basis):
            final = np.flatnonzero(row * ~self.basis[level + 1 :].any(axis=0))  # no later row moves these
            step = row[final, None]
            ends = np.array([-states[final], bounds[final, None] - states[final]]) / step
            low = np.ceil(ends.min(axis=0).max(axis=0)).astype(np.int64)
            counts = (np.floor(ends.max(axis=0).min(axis=0)).astype(np.int64) - low + 1).clip(0)
            if counts.sum() > MAX_STATES * (1 if level == len(self.basis) - 1 else 20):
                raise too_many_states(self.species)
            multiples = np.arange(counts.sum()) + np.repeat(low - counts.cumsum() + counts, counts)
            states = np.repeat(states, counts, axis=1) + row[:, None] * multiples
        if not states.shape[1]:
            raise FilterError(
                f"a slow reaction took more of {abridged(self.species)} than there is. Mend its propensity."
            )
        return states

    def _solve(self, states: Integers, given: dict[str, float]) -> Array:
        values = {
            **self.model.parameters,
            **given,
            **dict(zip(self.species, states.astype(float), strict=True)),
        }
        rates = np.empty((len(self.reactions), states.shape[1]))
        for rate, reaction in zip(rates, self.reactions, strict=True):
            rate[:] = reaction.evaluate(values)
            if fault := reaction.fault(rate, values):
                raise FilterError(f"{fault}.")
        if states.shape[1] == 1:
            return np.ones(1)
        if self.directions is not None:
            up, down = rates[self.directions > 0, :-1].sum(axis=0), rates[self.directions < 0, 1:].sum(axis=0)
            if up.all() and down.all():  # a birth-death chain is in detailed balance
                logs = np.concatenate([[0.0], np.log(up / down).cumsum()])
                weights = np.exp(np.maximum(logs - logs.max(), -200))
                return weights / weights.sum()
        return self._solve_sparse(states, rates)

    def _solve_sparse(self, states: Integers, rates: Array) -> Array:
        from scipy import sparse  # slow to import, and most groups are birth-death chains
        from scipy.sparse.csgraph import connected_components
        from scipy.sparse.linalg import splu

        size, labels = states.shape[1], _sortable(states[self.pivots])
        reaction, source = np.nonzero(rates)
        wanted = states[:, source] + self.changes[reaction].T
        target = np.searchsorted(labels, _sortable(wanted[self.pivots])).clip(max=size - 1)
        inside = (states[:, target] == wanted).all(axis=0)
        source, target, rate = source[inside], target[inside], rates[reaction, source][inside]
        flow = sparse.csr_matrix((rate, (source, target)), shape=(size, size))
        count, classes = connected_components(flow, connection="strong")
        closed = np.setdiff1d(np.arange(count), classes[source][classes[source] != classes[target]])
        if len(closed) > 1:
            raise UnsupportedError(
                f"the fast reactions of {abridged(self.species)} can end up in more than one closed set of "
                "states, so they have no single stationary law. Use multiscale."
            )
        members = np.flatnonzero(classes == closed[0])
        weights = np.ones(len(members))
        if len(members) > 1:
            flow = flow[members][:, members]
            leaving = np.asarray(flow.sum(axis=1)).ravel()
            # Inverse iteration with a tiny shift. Fixing one probability at 1 could overflow the rest.
            matrix = (sparse.diags(leaving * (1 + 1e-13)) - flow.T).tocsc()
            solver = splu(
                matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
            for _ in range(3):
                weights = np.abs(solver.solve(leaving * weights / weights.max()))
        probabilities = np.zeros(size)
        probabilities[members] = weights / weights.sum()
        return probabilities


def too_many_states(species: Sequence[str]) -> UnsupportedError:
    return UnsupportedError(
        f"the fast species {abridged(species)} have more than {MAX_STATES:,} joint states, the limit for "
        "exact averages. Use multiscale."
    )


def _sortable(columns: Integers) -> np.ndarray:
    """Each column as a byte string that sorts as the column does."""
    return np.ascontiguousarray(columns.T, dtype=">u8").view(f"S{8 * len(columns)}").ravel()
