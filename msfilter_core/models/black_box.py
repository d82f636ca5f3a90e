"""Models that are only a Python simulator."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import FilterError, InputError
from msfilter_core.models.base import Model, Section, observed_value, section
from msfilter_core.models.user_code import UserFunctions
from msfilter_core.settings import Settings
from msfilter_core.streams import Stream

Parameters = Mapping[str, float]
Advance = Callable[[Array, float, float, np.random.Generator, Parameters], Any]
Prior = Callable[[int, np.random.Generator, Parameters], Any]


class BlackBox(Model):
    """A system that you can simulate but not take apart. States are arrays of variables x particles.

    - `advance(state, t, dt, rng, p)` returns the state one step of `dt` later. `p` holds the parameters and
      `eps`. Take all randomness from `rng`, a NumPy generator.
    - `prior` maps each variable to a law, or is a function `prior(n, rng, p)` that returns a state.
    - `observe` maps each observed name to a law, or to a function `log_density(z, state, p)`.
    - `slow_diffusion` maps slow variables to noise that `advance` leaves out and msfilter adds.
    """

    kind = "black_box"

    def __init__(
        self,
        advance: Advance,
        *,
        variables: Sequence[str],
        slow: Sequence[str],
        prior: Mapping[str, Any] | Prior,
        observe: Section = None,
        slow_diffusion: Section = None,
        parameters: Section = None,
        report: Section = None,
        settings: Section = None,
        name: str = "black_box",
    ) -> None:
        if not callable(advance) or isinstance(variables, str) or isinstance(slow, str):
            raise InputError("BlackBox takes a function advance(state, t, dt, rng, p), and lists of names.")
        section(dict.fromkeys(variables), "variables")
        section(dict.fromkeys(slow), "slow", variables)
        observe = section(observe, "observe")
        laws = {key: law for key, law in observe.items() if not callable(law)}
        super().__init__(name, variables, parameters, laws, report, settings)
        if "eps" in self.parameters:
            raise InputError("parameters: eps is a setting, which `p` holds already. Move it to `settings`.")
        self.advance, self.observed = advance, tuple(observe)
        self.densities = {key: density for key, density in observe.items() if callable(density)}
        self.fast_variables = tuple(variable for variable in variables if variable not in slow)
        self.slow_diffusion = {
            key: self._formula(source, f"slow_diffusion.{key}")
            for key, source in section(slow_diffusion, "slow_diffusion", slow).items()
        }
        self.prior, self.prior_function = {}, prior if callable(prior) else None
        if not callable(prior):
            if missing := [one for one in variables if one not in section(prior, "prior", variables)]:
                raise InputError(
                    f"prior: {missing[0]} is missing. Give a number, or a law such as normal(0, 1)."
                )
            self._read_prior(prior, "prior.{}")
        self._functions = UserFunctions(advance, self.prior_function, self.densities)
        described = {"advance": advance, "variables": list(variables), "slow": list(slow), "prior": prior}
        described |= {"observe": observe, "slow_diffusion": slow_diffusion, "parameters": parameters}
        self._finish(
            {**described, "report": report, "settings": settings}, self.slow_diffusion, self._functions.digest
        )

    def _check_settings(self, settings: Settings) -> None:
        if settings.undecided:
            raise InputError(f"{settings.undecided[0]} cannot be auto for a black box. Give a number.")

    def call(self, function: Callable[..., Any], shape: tuple[int, ...], *arguments: Any) -> Array:
        """Call the user's function; blame their own line if it raises, and check the shape of its result."""
        label = getattr(function, "__name__", "the function")
        try:
            with np.errstate(all="ignore"):
                result = function(*arguments)
        except (Exception, SystemExit) as error:
            raise FilterError(f"{label} raised {self._functions.blame(error)}") from error
        try:
            array = np.asarray(result, dtype=float)
        except (TypeError, ValueError):
            array = np.empty(0)
        if array.shape != shape:
            found = f"shape {array.shape}" if array.size > 1 else f"a {type(result).__name__}"
            raise FilterError(
                f"{label} must return an array of shape {shape}, a column a particle, not {found}."
            )
        return array

    def draw_prior(self, stream: Stream, size: int) -> Array:
        if self.prior_function is None:
            return super().draw_prior(stream, size)
        shape = (len(self.variables), size)
        return self.call(self.prior_function, shape, size, stream.generator(), dict(self.parameters))

    def log_density(self, states: Array, time: float, observed: Mapping[str, float], p: Parameters) -> Array:
        values = self.values_at(states, time) | {observed_value(key): z for key, z in observed.items()}
        total = np.zeros(states.shape[1])
        for term in self.log_density_terms:
            total += term.evaluate(values)
        for key, density in self.densities.items():
            if not np.isnan(observed[key]):
                total += self.call(density, total.shape, observed[key], states.copy(), p)
        return total
