"""A model as it is written: its names, formulas, laws and settings, and what their form shows."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import yaml

from msfilter_core.errors import InputError, Notice, did_you_mean
from msfilter_core.formulas.laws import Law, parse_law
from msfilter_core.formulas.parser import parse_formula
from msfilter_core.formulas.symbols import WHOLE_LINE, Role, Symbols
from msfilter_core.formulas.tree import TIME, Formula, name
from msfilter_core.models.declarations import read_definitions, read_parameters, read_reports
from msfilter_core.models.identity import fingerprint
from msfilter_core.models.inputs import read_inputs
from msfilter_core.models.observing import read_observe
from msfilter_core.models.priors import kept_whole, read_prior
from msfilter_core.models.sections import Names, Section, abridged, flatten, name_list, plain, section
from msfilter_core.settings import READERS, Settings

MAX_VARIABLES = 500


class Description:
    """The sections that every kind of model has, read and checked. `Model` puts them to use."""

    kind: ClassVar[str]
    defaults: ClassVar[Mapping[str, Any]] = {}  # where this kind's defaults differ from those of Settings
    can_leap: ClassVar[bool] = False

    prior: dict[str, Law]  # of each variable at t0; those of parameters are `priors`
    fast_variables: tuple[str, ...]
    notices: tuple[Notice, ...] = ()  # of what was assumed in reading it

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

    def _moving_formulas(self) -> Iterable[Formula] | None:
        """Those by which the state moves; None if they cannot be known."""
        return None

    @property
    def is_driven(self) -> bool:
        """Whether t or an input moves its state."""
        return any(formula.uses([TIME, *self.inputs]) for formula in self._moving_formulas() or ())

    def rate_switches(self, fast_only: bool) -> tuple[Formula, ...]:
        """The times at which the rate of a jump switches, or an event is due, as formulas."""
        return ()

    @property
    def lone_fast_diffusion(self) -> tuple[Formula, Formula] | None:
        """The drift and the variance of its fast variable, if it has only one, and that is a diffusion."""
        return None

    def variable_ranges(self) -> dict[str, tuple[float, float]]:
        """The least and the most that each variable can be, whatever the parameters."""
        return {variable: self.scope.domain(variable) for variable in self.variables}

    @property
    def corrections(self) -> frozenset[str]:
        """Where an earlier release took the same file otherwise, under the same fingerprint."""
        return frozenset()

    @property
    def quantities(self) -> tuple[str, ...]:
        """What a filter estimates: the variables, then the reports."""
        return (*self.variables, *self.reports)

    @property
    def observed_quantity(self) -> dict[str, str]:
        """For each observed name, the quantity that it is centred on, where there is one."""
        by_formula = {self.scope[quantity]: quantity for quantity in reversed(self.quantities)}
        return {key: by_formula[law.centre] for key, law in self.laws.items() if law.centre in by_formula}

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
        if settings.jumps == "leap" and not self.can_leap:
            raise InputError(
                f"jumps=leap is for reaction networks, and {self.name} is not one. Leave it out."
            )
        self._check_settings(settings)
        return settings

    def _check_settings(self, settings: Settings) -> None:
        if steps := [key for key in settings.undecided if key.endswith("_step")]:
            raise InputError(f"{steps[0]} can be auto for reactions only. Give a number, such as 0.01.")

    def __repr__(self) -> str:
        parts = {"slow": self.slow_variables, "fast": self.fast_variables, "observed": self.observed}
        listed = "; ".join(f"{label}: {abridged(names)}" for label, names in parts.items() if names)
        return f"<{type(self).__name__} {self.name}; {listed}>"

    def _formula(self, source: Any, where: str) -> Formula:
        return parse_formula(source, self.scope, where)
