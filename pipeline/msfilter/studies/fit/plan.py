"""What a fit was asked for, checked before any work."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from msfilter.config.composition import Request
from msfilter.config.keys import under
from msfilter.config.resolution import Resolved, with_parameters
from msfilter.studies.data import Data, read_data
from msfilter_core.errors import InputError, did_you_mean
from msfilter_core.estimators import estimator_class
from msfilter_core.estimators.base import Estimator
from msfilter_core.inference.panel import Series
from msfilter_core.inference.perturbed import check_can_perturb
from msfilter_core.inference.pmmh import default_warmup
from msfilter_core.inference.priors import Priors
from msfilter_core.models.base import Model
from msfilter_core.streams import Stream

MAX_PARAMETERS = 50
MAX_STORED_VALUES = 50_000_000  # chains x draws x parameters: the driver holds them all
SCOUTS = 4
"""The searches that tune a fit, whatever its chains: so chains that are added later change no other."""

_ROW_SECONDS = 2.5e-4
_DEFAULT_CHAINS = {"pmmh": 4, "if2": 8}
_KEYS_OF = {"pmmh": ("draws", "warmup"), "if2": ("iterations", "profile")}
# Names that the store's groups use for themselves.
_TAKEN_BY_DRAWS = ("chain", "draw", "iteration", "log_likelihood", "se_log_likelihood")
_TAKEN_BY_DATA = ("time", "date", "series")


@dataclass(frozen=True)
class Plan:
    model: Model
    """With the priors and the parameters that were given."""
    source: str
    """Where the model can be loaded from again; empty if it was built in Python."""
    data: Data
    series: tuple[Series, ...]
    priors: Priors
    method: str
    estimator: type[Estimator] | None
    particles: int | None
    """These two are None for `auto`."""
    keys: dict[str, Any]
    """Those of the filter, but for `particles`."""
    chains: int
    draws: int
    warmup: int
    iterations: int
    profile: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def stream(self) -> Stream:
        return Stream(("fit", self.keys["seed"], self.keys["replicate"]))

    @property
    def rows(self) -> int:
        return sum(len(one.observations.times) for one in self.series)

    def stepwise_seconds(self, seconds: float) -> float:
        """What a filter of so many seconds takes if Python comes between its rows, as in a pass of IF2."""
        return 1.5 * seconds + _ROW_SECONDS * self.rows

    @property
    def identity(self) -> dict[str, Any]:
        """All keys that the stored draws depend on. Those that only add draws are left out."""
        own = {"warmup": self.warmup} if self.method == "pmmh" else {"iterations": self.iterations}
        return {
            "method": self.method,
            **{f"priors.{name}": str(law) for name, law in self.model.priors.items()},
            **{f"params.{name}": value for name, value in self.model.parameters.items()},
            "estimator": self.estimator.name if self.estimator else "auto",
            "particles": self.particles or "auto",
            **own,
            **self.keys,
        }


def make_plan(request: Request, resolved: Resolved) -> Plan:
    point, method = resolved.point, resolved.value("method")
    # Not from `point`, which has dropped the nulls that take a model's prior away.
    given = under("priors.", point | {name: values[0] for name, values in request.grids[0].items()})
    model = with_parameters(resolved.model, point).with_priors(given)
    priors = _priors(model)
    if "observations.file" not in point:
        raise InputError(
            "A fit needs data: set observations.file. To try one on simulated data, first write them with "
            "`msfilter simulate ... csv=data.csv`."
        )
    for other in _KEYS_OF.keys() - {method}:
        if wrong := [key for key in _KEYS_OF[other] if request.grids[0].get(key, [None])[0] is not None]:
            raise InputError(f"{wrong[0]} is a key of method={other}, not of {method}. Set that, or drop it.")
    for name in (profile := (resolved.value("profile") or ()) if method == "if2" else ()):
        if name not in priors.names:
            raise InputError(f"profile: {name[:60]!r} is not being fitted.{did_you_mean(name, priors.names)}")

    chosen = resolved.value("estimator")
    estimator = None if chosen == "auto" else estimator_class(model, chosen)
    if method == "if2":
        check_can_perturb(model, estimator)
    data = read_data(resolved)
    series = tuple(Series(one.name, one.attach(model), one.observations) for one in data.series)
    if not any(np.isfinite(column).any() for one in series for column in one.observations.values.values()):
        raise InputError("Every observation is missing, so there is nothing to fit. Check observations.file.")

    particles, warmup = resolved.value("particles"), resolved.value("warmup")
    plan = Plan(
        model=model,
        source=_source(resolved.value("model"), request.config_dir),
        data=data,
        series=series,
        priors=priors,
        method=method,
        estimator=estimator,
        particles=None if particles == "auto" else particles,
        keys=_filter_keys(model, resolved.filter_keys()),
        chains=resolved.value("chains") or _DEFAULT_CHAINS[method],
        draws=resolved.value("draws"),
        warmup=default_warmup(len(priors)) if warmup == "auto" else warmup,
        iterations=resolved.value("iterations"),
        profile=tuple(profile),
        warnings=tuple(
            f"{name} has a prior, so it is fitted whatever params.{name} says. To hold it there, add "
            f"priors.{name}=null."
            for name in under("params.", point)
            if name in priors.names
        ),
    )
    length = "draws" if method == "pmmh" else "iterations"
    if (values := plan.chains * getattr(plan, length) * len(priors)) > MAX_STORED_VALUES:
        raise InputError(
            f"chains x {length} x parameters is {values:,}; the limit is {MAX_STORED_VALUES:,}. Lower "
            f"{length}."
        )
    return plan


def _priors(model: Model) -> Priors:
    if not model.parameters:
        raise InputError(
            f"{model.name} has no parameters to fit. Name its unknown numbers under `parameters`, and give "
            "each a law under `priors`."
        )
    if not model.priors:
        raise InputError(
            f"{model.name} has no priors, so there is nothing to fit. Give each unknown parameter one, under "
            f"`priors` in its file or as in 'priors.{next(iter(model.parameters))}=lognormal(0,1)'."
            + did_you_mean("", model.parameters)
        )
    if len(model.priors) > MAX_PARAMETERS:
        raise InputError(
            f"{len(model.priors)} parameters have priors; the limit is {MAX_PARAMETERS}. Hold some fixed "
            "with priors.NAME=null."
        )
    for names, taken in ((model.priors, _TAKEN_BY_DRAWS), (model.observed, _TAKEN_BY_DATA)):
        if clashing := [name for name in names if name in taken]:
            raise InputError(f"A fit's store needs the name '{clashing[0]}' itself. Rename it in the model.")
    # In the model's order, so that the order in which priors were typed changes no draw.
    return Priors({name: model.priors[name] for name in model.parameters if name in model.priors})


def _filter_keys(model: Model, given: dict[str, Any]) -> dict[str, Any]:
    """Every key, so that typing one at its default gives the same fit. Bursts are tuned unless set."""
    given = {key: value for key, value in given.items() if key != "particles"}
    if "M" not in given and "M" not in model.settings:
        with suppress(InputError):  # no pilot can look inside a black box
            model.configure(M="auto")
            given = {"M": "auto", "M_drift": model.settings.get("M_drift", "auto")} | given
    first = {"t0": given.pop("t0")} if given.get("t0") == "first" else {}
    keys = vars(model.configure(**given)) | first
    return {key: value for key, value in keys.items() if key != "particles"}


def _source(model: Any, config_dir: Path | None) -> str:
    if not isinstance(model, str | os.PathLike):
        return ""
    if config_dir and (own := config_dir / "model" / f"{model}.yaml").is_file():
        return str(own)
    return str(Path(model).expanduser().resolve()) if Path(model).suffix else str(model)
