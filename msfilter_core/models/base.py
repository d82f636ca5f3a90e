"""A model in use: evaluated and drawn from, copied with other values, and checked against data."""

import copy
import functools
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from msfilter_core.data import Array, Observations, censoring_key
from msfilter_core.errors import InputError, Notice, did_you_mean
from msfilter_core.formulas.laws import Law
from msfilter_core.formulas.symbols import Role
from msfilter_core.formulas.tree import TIME, Formula, evaluate_all
from msfilter_core.models.accumulators import check_rows
from msfilter_core.models.description import Description
from msfilter_core.models.identity import fingerprint
from msfilter_core.models.inputs import InputTable
from msfilter_core.models.observing import (
    check_censoring,
    check_possible,
    log_density_term,
)
from msfilter_core.models.sections import abridged
from msfilter_core.settings import number
from msfilter_core.streams import Stream


class Model(Description):
    """A hidden Markov process and how it is seen. Models do not change once built."""

    # What a copy may have beyond the model as written.
    input_table: InputTable | None = None
    censored: tuple[str, ...] = ()
    _carried_values: Mapping[str, Array] = {}

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for a model and its copy on a worker, and different wherever a result could differ."""
        return self.fingerprint, self.input_table and self.input_table.digest, *self.parameters.values()

    @property
    def readings(self) -> tuple[str, ...]:
        """The keys of a row of observations, in the order in which kernels take their values."""
        return (*self.observed, *map(censoring_key, self.censored))

    @property
    def initial_only(self) -> tuple[str, ...]:
        """The parameters that set the initial state, and nothing after it."""
        if (moving := self._moving_formulas()) is None:
            return ()
        later = set().union(*(formula.names for formula in (*moving, *self.log_density_terms)))
        first = set().union(*(law.names for law in self.prior.values()))
        return tuple(key for key in self.parameters if key in first - later)

    @functools.cached_property
    def log_density_terms(self) -> list[Formula]:
        """The log density of each observed name that has a formula for it; 0 where its value is missing."""
        given: dict[str, Law | Formula] = {**self.laws, **self.log_densities}
        return [
            log_density_term(key, given[key], key in self.censored) for key in self.observed if key in given
        ]

    def needed_inputs(self) -> InputTable:
        if self.input_table is None:
            raise InputError(
                f"{self.name} needs a table of its inputs: {abridged(self.inputs)}. Give inputs.file, or in "
                "Python use model.with_inputs(times, {name: values})."
            )
        return self.input_table

    def values_at(self, states: Array, time: Any) -> dict[str, Any]:
        """What `Formula.evaluate` needs, for states laid out as variables x particles."""
        inputs = self.needed_inputs().at(time) if self.inputs else {}
        return {**self.parameters, TIME: time, **inputs, **dict(zip(self.variables, states, strict=False))}

    def describe_state(self, state: Array, names: Collection[str]) -> str:
        """Some of one particle's values, for a message."""
        listed = [
            f"{key}={value:.4g}" for key, value in zip(self.variables, state, strict=False) if key in names
        ]
        return abridged(listed) or "these parameters"

    def tabulate(self, formulas: Iterable[Formula], states: Array, time: Any) -> Array:
        """Formulas x particles."""
        results = evaluate_all(list(formulas), self.values_at(states, time))
        rows = [np.broadcast_to(result, states.shape[1:]) for result in results]
        return np.array(rows, dtype=float).reshape(-1, *states.shape[1:])

    def quantities_at(self, states: Array, time: Any) -> Array:
        return self.tabulate([self.scope[quantity] for quantity in self.quantities], states, time)

    def draw_prior(self, stream: Stream, size: int, time: float | None = None) -> Array:
        """Variables x particles at t0 = `time`, which only initial laws that use inputs or t need.

        A stream for each variable keeps the first draws the same for any size.
        """
        values: dict[str, Any] = dict(self.parameters)
        if any(law.names & {TIME, *self.inputs} for law in self.prior.values()):
            if time is None:
                raise InputError(
                    f"The initial values of {self.name} depend on time. Say when they are drawn."
                )
            values = self.values_at(np.empty((0, size)), time)
        values |= {key: np.resize(given, size) for key, given in self._carried_values.items()}
        for index, (variable, law) in enumerate(self.prior.items()):
            rng = None if law.name == "fixed" else stream.child(index).generator()  # it is dear to make
            draws = law.draw(rng, size, values, f"the initial value of {variable}")
            values[variable] = self._admitted(variable, draws)
        return np.array([values[variable] for variable in self.variables])

    def _admitted(self, variable: str, draws: Array) -> Array:
        """A variable's initial draws as the variables after it see them."""
        return draws

    def with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        """The same model with other values for some parameters. It shares the compiled kernels."""
        changed = copy.copy(self)
        changed.parameters = dict(self.parameters)
        for key, value in parameters.items():
            self._check_is_parameter(key, "params")
            changed.parameters[key] = number()(f"params.{key}", value)
        changed._check_values()
        return changed

    def with_priors(self, priors: Mapping[str, Any]) -> Self:
        """The same model with these priors added or replaced. None takes one away."""
        changed = copy.copy(self)
        changed._set_priors(priors)
        return changed

    def with_inputs(self, times: Any, values: Mapping[str, ArrayLike] | None = None) -> Self:
        """The same model with a table of its inputs: times and a column for each, or one DataFrame."""
        if not self.inputs:
            raise InputError(f"{self.name} has no inputs. Declare them in its section `inputs`.")
        changed = copy.copy(self)
        changed.input_table = InputTable(self.inputs, times, values)
        return changed

    def _variant(self, **difference: Any) -> Self:
        """A copy that needs kernels of its own, so it has another fingerprint and nothing worked out yet."""
        changed = copy.copy(self)
        for key in vars(self):
            if isinstance(getattr(type(self), key, None), functools.cached_property):
                delattr(changed, key)
        changed.fingerprint = fingerprint((self.fingerprint,), difference)
        return changed

    def censoring(self, observed: Collection[str]) -> Self:
        """The model that weighs censored values of these names too. Others are spared the arithmetic."""
        names = tuple(key for key in self.observed if key in observed or key in self.censored)
        if names == self.censored:
            return self
        check_censoring(names, self.laws)
        changed = self._variant(censored=names)
        changed.censored = names
        return changed

    def carrying(self, parameters: Mapping[str, ArrayLike]) -> Self:
        """The model in which each particle has its own value of these parameters, at first those given.

        They become the last variables, which no step changes. `self.parameters` still serves checks.
        """
        held = self._unfittable()
        for key in parameters:
            self._check_is_parameter(key, "params")
            if key in held:
                raise InputError(f"{key} cannot differ between particles: {held[key]}")
        if added := [key for key in self.parameters if key in parameters and key not in self.carried]:
            changed = self._variant(carried=added)
            changed.scope = self.scope.amended({key: {"role": Role.CARRIED} for key in added})
            changed.variables = changed.scope.rows
        else:
            changed = copy.copy(self)
        given = {key: np.array(values, dtype=float) for key, values in parameters.items()}
        changed._carried_values = {**self._carried_values, **given}
        return changed

    def check_observations(self, observations: Observations) -> None:
        """Refuse unknown names, and values that their laws cannot produce."""
        if not self.observed:
            raise InputError(
                f"{self.name} observes nothing. Add an `observe` section, such as z: normal(x, 0.1)."
            )
        for key in observations.values:
            if key not in self.observed:
                raise InputError(f"{self.name} does not observe {key!r}.{did_you_mean(key, self.observed)}")
        check_possible(observations, self.laws)
        check_censoring(observations.censored, self.laws)

    def check_cover(self, start: float, end: float) -> None:
        """Refuse a stretch of time over which the inputs are not known."""
        if self.inputs:
            self.needed_inputs().check_cover(start, end)

    def check_times(self, rows: Observations | ArrayLike, t0: float) -> list[Notice]:
        """Refuse, or warn of, rows that do not suit the inputs or the accumulators.

        Bare times are those of a simulation, whose first row may count over any span.
        """
        times = rows.times if isinstance(rows, Observations) else np.asarray(rows, dtype=float)
        self.check_cover(t0, times[-1])
        notices = self.input_table.notices(t0, times[-1]) if self.input_table else []
        if self.accumulators and times[0] >= t0:
            columns = list(rows.values.values()) if isinstance(rows, Observations) else []
            seen = np.asarray(~np.isnan(columns).all(axis=0)) if columns else None
            notices += check_rows(self.accumulators, times, t0, seen)
        return notices
