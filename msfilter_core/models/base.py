"""What every kind of model has: parameters, initial laws, observation laws, reports and default settings."""

import copy
import functools
from collections.abc import Collection, Iterable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import yaml
from numpy.typing import ArrayLike

from msfilter_core.data import Array, Observations, censoring_key
from msfilter_core.errors import InputError, Notice, did_you_mean
from msfilter_core.formulas.laws import Law, parse_law
from msfilter_core.formulas.parser import parse_formula
from msfilter_core.formulas.symbols import WHOLE_LINE, Role, Symbols
from msfilter_core.formulas.tree import TIME, Formula, evaluate_all, name
from msfilter_core.models.accumulators import check_rows
from msfilter_core.models.declarations import read_definitions, read_parameters, read_reports
from msfilter_core.models.identity import fingerprint
from msfilter_core.models.inputs import InputTable, read_inputs
from msfilter_core.models.observing import check_censoring, check_possible, log_density_term, read_observe
from msfilter_core.models.observing import observed_value as observed_value
from msfilter_core.models.priors import kept_whole, read_prior
from msfilter_core.models.sections import Names, flatten, name_list, plain
from msfilter_core.models.sections import Section as Section
from msfilter_core.models.sections import abridged as abridged
from msfilter_core.models.sections import section as section
from msfilter_core.settings import READERS, Settings, number
from msfilter_core.streams import Stream

MAX_VARIABLES = 500


class Model:
    """A hidden Markov process and how it is seen. Models do not change once built."""

    kind: ClassVar[str]
    defaults: ClassVar[Mapping[str, Any]] = {}  # where this kind's defaults differ from those of Settings

    prior: dict[str, Law]  # of each variable at t0; those of parameters are `priors`
    fast_variables: tuple[str, ...]
    notices: tuple[Notice, ...] = ()  # of what was assumed in reading it

    # What a copy may have beyond the model as written.
    input_table: InputTable | None = None
    censored: tuple[str, ...] = ()
    _carried_values: Mapping[str, Array] = {}

    def __init__(
        self,
        title: str,
        variables: Iterable[str],
        parameters: Section,
        observe: Section,
        report: Section,
        settings: Section,
        *,
        inputs: Section | Names = None,
        define: Section = None,
        reset: Names = None,
        priors: Section = None,
    ) -> None:
        self.name = title
        self.variables = tuple(variables)
        if not 1 <= len(self.variables) <= MAX_VARIABLES:
            raise InputError(f"A model needs from 1 to {MAX_VARIABLES} variables, not {len(self.variables)}.")
        self.scope = Symbols()
        self.inputs = read_inputs(inputs)
        self.parameters = read_parameters(parameters, self.scope, [*self.inputs, *self.variables])
        for key in self.inputs:
            self.scope.declare(key, Role.INPUT)
        reset = section(dict.fromkeys(name_list(reset, "reset")), "reset", self.variables)
        for variable in self.variables:
            self.scope.declare(variable, Role.ACCUMULATOR if variable in reset else Role.STATE)
        self.definitions = read_definitions(define, self.scope)
        self.reports = read_reports(report, self.scope)
        observe = section(observe, "observe")
        self.observed = tuple(observe)
        self.laws, self.log_densities = read_observe(observe, self.scope)
        self.settings = flatten(settings)
        self.priors: dict[str, Law] = {}
        self._written: dict[str, Any] = {"inputs": self.inputs, "define": define, "reset": list(reset)}
        self._written["priors"] = priors

    def _read_prior(self, sources: Mapping[str, Any], where: str) -> None:
        """Each variable's law may use parameters, inputs, t and the variables before it."""
        self.prior = {}
        for variable in self.variables:
            place = where.format(variable)
            self.prior[variable] = law = parse_law(sources[variable], self.scope, place)
            known = {*self.parameters, *self.inputs, TIME, *self.prior} - {variable}
            if unknown := sorted(law.names - known):
                raise InputError(
                    f"{place}: '{name(unknown[0])}' has no value yet. Use parameters and earlier variables."
                )

    def _finish(self, description: Mapping[str, Any], *content: Any, **optional: Any) -> None:
        """The end of every constructor: `description` holds its arguments, `content` what it made of them.

        Whatever a model may lack goes in `optional`, which enters the fingerprint only where it is not empty.
        Priors stay out of it: they change no filter's result.
        """
        given = {key: value for key, value in {**description, **self._written}.items() if value}
        self.text = yaml.safe_dump(plain({"kind": self.kind, **given}), sort_keys=False, allow_unicode=True)
        shared = (self.variables, self.parameters, self.prior, self.laws, self.reports, self.fast_variables)
        optional |= {"inputs": self.inputs, "define": self.definitions, "reset": self.accumulators}
        optional |= {"log_densities": self.log_densities}
        if self.log_densities and self.observed != (*self.laws, *self.log_densities):
            optional |= {"observed": self.observed}  # kernels take the values in this order
        self.fingerprint = fingerprint((shared, self.settings, content), optional)
        self._check_values()
        self._set_priors(self._written["priors"])
        try:
            self.configure()
        except InputError as error:
            raise InputError(f"settings: {error}") from None

    def _check_values(self) -> None:
        """Refuse what the parameters alone show to be wrong."""
        for variable, law in self.prior.items():
            law.check(self.parameters, f"the initial value of {variable}")
        for observed, law in self.laws.items():
            law.check(self.parameters, f"observe.{observed}")

    def _set_priors(self, sources: Section) -> None:
        priors, held = dict(self.priors), self._unfittable()
        for key, source in section(sources, "priors").items():
            self._check_is_parameter(key, "priors")
            if (law := read_prior(source, self.scope, f"priors.{key}")) is None:
                priors.pop(key, None)
            elif key in held:
                raise InputError(f"priors.{key}: {held[key]}")
            else:
                priors[key] = law
        self.priors = priors
        domains = {key: priors[key].support() if key in priors else WHOLE_LINE for key in self.parameters}
        self.scope = self.scope.amended({key: {"domain": domain} for key, domain in domains.items()})

    def _unfittable(self) -> dict[str, str]:
        """The parameters that cannot take every real value in a range, each with the reason and the cure."""
        laws = (*self.prior.values(), *self.laws.values())
        return self._kept_whole(argument for law in laws for argument in law.whole_arguments)

    def _kept_whole(self, formulas: Iterable[Formula]) -> dict[str, str]:
        return kept_whole(formula for formula in formulas if not formula.uses(self.variables))

    def _check_is_parameter(self, key: str, group: str) -> None:
        if self.scope.role(key) in (Role.DERIVED, Role.DEFINITION):
            formula = self.definitions.get(key, self.scope[key])
            raise InputError(f"{group}.{key} is worked out as {formula}. Set those parameters instead.")
        if key not in self.parameters:
            raise InputError(f"{self.name} has no parameter {key!r}.{did_you_mean(key, self.parameters)}")

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(map(str, self.notices))

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for a model and its copy on a worker, and different wherever a result could differ."""
        return self.fingerprint, self.input_table and self.input_table.digest, *self.parameters.values()

    @property
    def slow_variables(self) -> tuple[str, ...]:
        others = {*self.fast_variables, *self.carried}
        return tuple(variable for variable in self.variables if variable not in others)

    @property
    def carried(self) -> tuple[str, ...]:
        """The parameters of which each particle has its own value: the last of `variables`."""
        return self.scope.named(Role.CARRIED)

    @property
    def accumulators(self) -> tuple[str, ...]:
        return self.scope.named(Role.ACCUMULATOR)

    @property
    def accumulator_rows(self) -> list[int]:
        """The rows of a state that return to 0 after each row of the data."""
        return [self.variables.index(key) for key in self.accumulators]

    @property
    def readings(self) -> tuple[str, ...]:
        """The keys of a row of observations, in the order in which kernels take their values."""
        return (*self.observed, *map(censoring_key, self.censored))

    def _moving_formulas(self) -> Iterable[Formula] | None:
        """Those by which the state moves; None if they cannot be known."""
        return None

    @property
    def is_driven(self) -> bool:
        """Whether t or an input moves its state."""
        return any(formula.uses([TIME, *self.inputs]) for formula in self._moving_formulas() or ())

    @property
    def initial_only(self) -> tuple[str, ...]:
        """The parameters that set the initial state, and nothing after it."""
        if (moving := self._moving_formulas()) is None:
            return ()
        later = set().union(*(formula.names for formula in (*moving, *self.log_density_terms)))
        first = set().union(*(law.names for law in self.prior.values()))
        return tuple(key for key in self.parameters if key in first - later)

    @property
    def quantities(self) -> tuple[str, ...]:
        """What a filter estimates: the variables, then the reports."""
        return (*self.variables, *self.reports)

    @property
    def observed_quantity(self) -> dict[str, str]:
        """For each observed name, the quantity that it is centred on, where there is one."""
        by_formula = {self.scope[quantity]: quantity for quantity in reversed(self.quantities)}
        return {key: by_formula[law.centre] for key, law in self.laws.items() if law.centre in by_formula}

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

    def configure(self, **overrides: Any) -> Settings:
        """Settings from these overrides, then the model's own, then the defaults."""
        section(overrides, "settings", READERS)
        own = {key: value for key, value in self.settings.items() if key in READERS}
        if own.get("t0") == "first":  # for whoever knows the observations to settle
            del own["t0"]
        if overrides.get("M") == "auto":
            own.pop("M_drift", None)
        chosen = {**self.defaults, **own, **overrides}
        settings = Settings(**{"M_drift": chosen.get("M", Settings.M), **chosen})
        self._check_settings(settings)
        return settings

    def _check_settings(self, settings: Settings) -> None:
        if settings.jumps == "leap":
            raise InputError(
                f"jumps=leap is for reaction networks, and {self.name} is not one. Leave it out."
            )
        if steps := [key for key in settings.undecided if key.endswith("_step")]:
            raise InputError(f"{steps[0]} can be auto for reactions only. Give a number, such as 0.01.")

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

    def __repr__(self) -> str:
        parts = {"slow": self.slow_variables, "fast": self.fast_variables, "observed": self.observed}
        listed = "; ".join(f"{label}: {abridged(names)}" for label, names in parts.items() if names)
        return f"<{type(self).__name__} {self.name}; {listed}>"

    def _formula(self, source: Any, where: str) -> Formula:
        return parse_formula(source, self.scope, where)
