"""Estimators: each is a way to move particles and a way to weigh them."""

from typing import Any

from msfilter_core.errors import InputError, UnsupportedError, did_you_mean
from msfilter_core.estimators.averaged import Averaged
from msfilter_core.estimators.base import ESTIMATORS, Estimator
from msfilter_core.estimators.equation_free import EquationFree
from msfilter_core.estimators.exact import Exact
from msfilter_core.estimators.multiscale import Multiscale
from msfilter_core.estimators.rao_blackwell import RaoBlackwell
from msfilter_core.estimators.standard import Standard
from msfilter_core.models.base import Model
from msfilter_core.settings import Settings

ESTIMATORS.update(
    {one.name: one for one in (Standard, Averaged, RaoBlackwell, Multiscale, EquationFree, Exact)}
)


def estimator_class(model: Model, estimator: str | type[Estimator]) -> type[Estimator]:
    if isinstance(estimator, type) and issubclass(estimator, Estimator):
        found = estimator
    elif isinstance(estimator, str) and estimator in ESTIMATORS:
        found = ESTIMATORS[estimator]
    else:
        raise InputError(f"There is no estimator {estimator!r}.{did_you_mean(str(estimator), ESTIMATORS)}")
    return Standard if found.averages and not model.fast_variables else found


def build_estimator(model: Model, estimator: str | type[Estimator], settings: Settings) -> Estimator:
    built = estimator_class(model, estimator)(model, settings)
    if not built.is_offered():
        raise UnsupportedError(built.dynamics.schemes[0].lacks)
    return built


def default_estimators(model: Model) -> list[str]:
    usual = (Standard, Averaged, RaoBlackwell, Multiscale)
    offered = [one.name for one in usual if one(model, model.configure()).is_offered()]
    return offered if len(offered) > 1 else [*offered, EquationFree.name]


def estimator_identity(model: Model, estimator: str | type[Estimator], settings: Settings) -> tuple[Any, ...]:
    """Equal identities give equal results on the same model and data: ignored keys are left out."""
    built = estimator_class(model, estimator)(model, settings)
    return built.name, *((key, getattr(settings, key)) for key in sorted(built.keys()))
