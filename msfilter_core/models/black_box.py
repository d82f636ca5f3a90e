"""Models that are only a Python simulator."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from msfilter_core.data import Array
from msfilter_core.errors import FilterError, InputError, UnsupportedError
from msfilter_core.models.base import Model
from msfilter_core.models.observing import observed_value
from msfilter_core.models.sections import Section, section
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
    - `array_parameters=True` says that the functions also work where a value in `p` is an array, with an
      item for each particle, as `method=if2` needs.
    """

    kind = "black_box"
    _own_advance: Advance | None = None  # the user's, where `advance` is a wrapper around it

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
        priors: Section = None,
        array_parameters: bool = False,
        name: str = "black_box",
    ) -> None:
        if not callable(advance) or isinstance(variables, str) or isinstance(slow, str):
            raise InputError("BlackBox takes a function advance(state, t, dt, rng, p), and lists of names.")
        section(dict.fromkeys(variables), "variables")
        section(dict.fromkeys(slow), "slow", variables)
        observe = section(observe, "observe")
        laws = {key: law for key, law in observe.items() if not callable(law)}
        super().__init__(name, variables, parameters, laws, report, settings, priors=priors)
        if "eps" in self.parameters:
            raise InputError("parameters: eps is a setting, which `p` holds already. Move it to `settings`.")
        self.advance, self.observed, self.array_parameters = advance, tuple(observe), array_parameters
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

    def carrying(self, parameters: Mapping[str, ArrayLike]) -> Self:
        if not self.array_parameters:
            raise UnsupportedError(
                f"{self.name} takes one number for each parameter, not one for each particle. Use "
                "method=pmmh; or, if its functions work with arrays in p, give it array_parameters=True."
            )
        changed = super().carrying(parameters)
        changed._own_advance = self._own_advance or self.advance
        changed.advance = changed._advance_carrying
        return changed

    def _unpack(self, states: Array, p: Parameters) -> tuple[Array, dict[str, Any]]:
        """States and parameters as the user's functions take them."""
        own = len(self.variables) - len(self.carried)
        return states[:own].copy(), {**p, **dict(zip(self.carried, states[own:].copy(), strict=True))}

    def _advance_carrying(self, states: Array, t: float, dt: float, rng: Any, p: Parameters) -> Array:
        assert self._own_advance
        own, p = self._unpack(states, p)
        return np.vstack([self._own_advance(own, t, dt, rng, p), states[len(own) :]])

    def draw_prior(self, stream: Stream, size: int, time: float | None = None) -> Array:
        if self.prior_function is None:
            return super().draw_prior(stream, size, time)
        carried = {key: np.resize(self._carried_values[key], size) for key in self.carried}
        shape = (len(self.variables) - len(carried), size)
        own = self.call(self.prior_function, shape, size, stream.generator(), self.parameters | carried)
        return np.vstack([own, *carried.values()])

    def log_density(self, states: Array, time: float, observed: Mapping[str, float], p: Parameters) -> Array:
        values = self.values_at(states, time)
        values |= {observed_value(key): observed.get(key, np.nan) for key in self.readings}
        total = np.zeros(states.shape[1])
        for term in self.log_density_terms:
            total += term.evaluate(values)
        for key, density in self.densities.items():
            if not np.isnan(observed[key]):
                total += self.call(density, total.shape, observed[key], *self._unpack(states, p))
        return total
