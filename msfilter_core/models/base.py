"""What every kind of model has: parameters, a prior, observation laws, reports and default settings."""

import copy
import functools
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import yaml

from msfilter_core.data import Array, Observations
from msfilter_core.errors import InputError, did_you_mean
from msfilter_core.formulas.laws import DOMAINS, Law, parse_law
from msfilter_core.formulas.parser import NAME, parse_formula
from msfilter_core.formulas.tree import TIME, Formula, apply, name
from msfilter_core.models.identity import fingerprint
from msfilter_core.settings import READERS, Settings, number
from msfilter_core.streams import Stream

MAX_VARIABLES = 500

Section = Mapping[str, Any] | None


def section(source: Any, where: str, keys: Collection[str] | None = None) -> dict[str, Any]:
    """A mapping whose keys are among `keys`, or else are valid names. Nothing at all counts as empty."""
    if source is None or (isinstance(source, str) and not source):
        return {}
    if not isinstance(source, Mapping):
        raise InputError(f"{where}: expected `name: value` entries, not {str(source)[:60]!r}.")
    for key in map(str, source):
        if keys is not None and key not in keys:
            raise InputError(f"{where}: unknown key {key[:60]!r}.{did_you_mean(key, keys)}")
        if keys is None and not (len(key) <= 100 and re.fullmatch(NAME, key)):
            raise InputError(
                f"{where}: {key[:60]!r} is not a name. "
                "Use up to 100 letters, digits and _, with no digit first."
            )
    return dict(source)


def observed_value(observed: str) -> str:
    """The name under which formulas find an observed value."""
    return f"@observed_{observed}"


class Model:
    """A hidden Markov process and how it is seen. Models do not change once built."""

    kind: ClassVar[str]
    defaults: ClassVar[Mapping[str, Any]] = {}  # where this kind's defaults differ from those of Settings

    prior: dict[str, Law]
    fast_variables: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def __init__(
        self,
        title: str,
        variables: Iterable[str],
        parameters: Section,
        observe: Section,
        report: Section,
        settings: Section,
    ) -> None:
        self.name = title
        self.variables = tuple(variables)
        if not 1 <= len(self.variables) <= MAX_VARIABLES:
            raise InputError(f"A model needs from 1 to {MAX_VARIABLES} variables, not {len(self.variables)}.")
        self.scope: dict[str, Formula] = {}
        self.parameters: dict[str, float] = {}
        self._read_parameters(section(parameters, "parameters"))
        for variable in self.variables:
            self._declare(variable, name(variable))
        self.reports: dict[str, Formula] = {}
        for key, source in section(report, "report").items():
            self.reports[key] = self._declare(key, parse_formula(source, self.scope, f"report.{key}"))
        self.laws = {
            key: parse_law(source, self.scope, f"observe.{key}", observed=True)
            for key, source in section(observe, "observe").items()
        }
        self.observed = tuple(self.laws)
        self.settings = _flatten(settings)

    def _declare(self, key: str, meaning: Formula) -> Formula:
        if key in self.scope:
            raise InputError(f"The name '{key}' is declared twice. Rename one of them.")
        self.scope[key] = meaning
        return meaning

    def _read_parameters(self, sources: dict[str, Any]) -> None:
        for key, source in sources.items():
            formula = parse_formula(source, self.scope, f"parameters.{key}")
            if TIME in formula.names:
                raise InputError(
                    f"parameters.{key}: a parameter cannot depend on t. Write it in the formulas."
                )
            if formula.names:  # derived from earlier parameters, so it follows them in a sweep
                self._declare(key, formula)
            else:
                self.parameters[key] = formula.value
                self._declare(key, name(key))

    def _read_prior(self, sources: Mapping[str, Any], where: str) -> None:
        """Each variable's law may use parameters and the variables before it."""
        self.prior = {}
        for variable in self.variables:
            place = where.format(variable)
            self.prior[variable] = law = parse_law(sources[variable], self.scope, place)
            known = {*self.parameters, *self.prior} - {variable}
            if unknown := sorted(set().union(*(argument.names for argument in law.args)) - known):
                raise InputError(
                    f"{place}: '{name(unknown[0])}' has no value yet. Use parameters and earlier variables."
                )

    def _finish(self, description: Mapping[str, Any], *content: Any, **optional: Any) -> None:
        """The end of every constructor: `description` holds its arguments, `content` what it made of them.

        Whatever a model may lack goes in `optional`, which enters the fingerprint only where it is not empty.
        """
        given = {key: value for key, value in description.items() if value}
        self.text = yaml.safe_dump(_plain({"kind": self.kind, **given}), sort_keys=False, allow_unicode=True)
        shared = (self.variables, self.parameters, self.prior, self.laws, self.reports, self.fast_variables)
        self.fingerprint = fingerprint((shared, self.settings, content), optional)
        self._check_values()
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

    @property
    def slow_variables(self) -> tuple[str, ...]:
        return tuple(variable for variable in self.variables if variable not in self.fast_variables)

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
        """The log density of each observed name; 0 where its value is missing."""
        values = {key: name(observed_value(key)) for key in self.laws}
        return [
            apply("where", apply("eq", z, z), self.laws[key].log_density(z), 0) for key, z in values.items()
        ]

    def values_at(self, states: Array, time: Any) -> dict[str, Any]:
        """What `Formula.evaluate` needs, for states laid out as variables x particles."""
        return {**self.parameters, TIME: time, **dict(zip(self.variables, states, strict=False))}

    def describe_state(self, state: Array, names: Collection[str]) -> str:
        """Some of one particle's values, for a message."""
        listed = [
            f"{key}={value:.4g}" for key, value in zip(self.variables, state, strict=False) if key in names
        ]
        return abridged(listed) or "these parameters"

    def tabulate(self, formulas: Iterable[Formula], states: Array, time: Any) -> Array:
        """Formulas x particles."""
        values = self.values_at(states, time)
        rows = [np.broadcast_to(formula.evaluate(values), states.shape[1:]) for formula in formulas]
        return np.array(rows, dtype=float).reshape(-1, *states.shape[1:])

    def quantities_at(self, states: Array, time: Any) -> Array:
        return self.tabulate([self.scope[quantity] for quantity in self.quantities], states, time)

    def draw_prior(self, stream: Stream, size: int) -> Array:
        """Variables x particles. A stream for each variable keeps the first draws the same for any size."""
        values: dict[str, Any] = dict(self.parameters)
        for index, (variable, law) in enumerate(self.prior.items()):
            rng = stream.child(index).generator()
            values[variable] = law.draw(rng, size, values, f"the initial value of {variable}")
        return np.array([values[variable] for variable in self.variables])

    def with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        """The same model with other values for some parameters. It shares the compiled kernels."""
        changed = copy.copy(self)
        changed.parameters = dict(self.parameters)
        for key, value in parameters.items():
            if key in self.scope and key not in (*self.parameters, *self.quantities):
                raise InputError(
                    f"params.{key} is worked out as {self.scope[key]}. Set those parameters instead."
                )
            if key not in self.parameters:
                raise InputError(f"{self.name} has no parameter {key!r}.{did_you_mean(key, self.parameters)}")
            changed.parameters[key] = number()(f"params.{key}", value)
        changed._check_values()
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
        if steps := [key for key in settings.undecided if key.endswith("_step")]:
            raise InputError(f"{steps[0]} can be auto for reactions only. Give a number, such as 0.01.")

    def check_observations(self, observations: Observations) -> None:
        """Refuse unknown names, and values that their laws cannot produce."""
        if not self.observed:
            raise InputError(
                f"{self.name} observes nothing. Add an `observe` section, such as z: normal(x, 0.1)."
            )
        for key, values in observations.values.items():
            if key not in self.observed:
                raise InputError(f"{self.name} does not observe {key!r}.{did_you_mean(key, self.observed)}")
            domain = self.laws[key].family.values if key in self.laws else "finite"
            if len(wrong := np.flatnonzero(~np.isnan(values) & ~DOMAINS[domain](values))):
                raise InputError(
                    f"{key} is {values[wrong[0]]:g} at t={observations.times[wrong[0]]:g}, but under "
                    f"{self.laws[key].name} it must be {domain}. Mend the value, or choose another law."
                )

    def __repr__(self) -> str:
        parts = {"slow": self.slow_variables, "fast": self.fast_variables, "observed": self.observed}
        listed = "; ".join(f"{label}: {abridged(names)}" for label, names in parts.items() if names)
        return f"<{type(self).__name__} {self.name}; {listed}>"

    def _formula(self, source: Any, where: str) -> Formula:
        return parse_formula(source, self.scope, where)


def abridged(names: Collection[str], most: int = 8) -> str:
    listed = ", ".join(list(names)[:most])
    return listed if len(names) <= most else f"{listed} and {len(names) - most} more"


def _flatten(settings: Any, prefix: str = "") -> dict[str, Any]:
    """`observations: {until: 5}` and `observations.until: 5` are the same."""
    flat = {}
    keys = settings if isinstance(settings, Mapping) else ()
    for key, value in section(settings, "settings", keys).items():
        flat.update(
            _flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
        )
    return flat


def _plain(value: Any) -> Any:
    """A constructor's argument in the types that YAML writes."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if callable(value):
        return f"<function {getattr(value, '__name__', type(value).__name__)}>"
    return value if type(value) in (str, int, float, bool) else str(value)
