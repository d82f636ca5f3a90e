"""Reads the filter to check, and hands the core's rounds of runs to the driver."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

from msfilter.config.composition import Request
from msfilter.config.keys import FILTER_KEYS
from msfilter.config.resolution import configure, resolve, with_parameters
from msfilter.execution.driver import Driver
from msfilter.execution.jobs import Failure, Spread
from msfilter.store.folder import report_folder
from msfilter.studies.base import Study
from msfilter.studies.check.dataset import as_dataset
from msfilter.studies.data import Data, SimulationJob, introduce_data, read_data
from msfilter.studies.fit.reading import read_fit
from msfilter.terminal.reporter import Reporter
from msfilter_core.checking.advice import Check, carry_out
from msfilter_core.checking.ledger import Ledger
from msfilter_core.checking.runs import Batch, Outcome
from msfilter_core.checking.statistics import TOO_LARGE
from msfilter_core.data import Observations
from msfilter_core.errors import InputError
from msfilter_core.estimators import build_estimator, default_estimators
from msfilter_core.models.base import Model

WORKERS_SECONDS = 4.0
"""Local workers are started for the first round that takes longer than they do to start."""


@dataclass(frozen=True, eq=False)
class BatchJob:
    number: int
    batch: Batch

    @property
    def seconds(self) -> float:
        return self.batch.seconds

    @property
    def plugins(self) -> tuple[type, ...]:
        return (self.batch.point.estimator,)

    def perform(self, spread: Spread) -> list[Outcome]:
        return self.batch.perform()


class CheckStudy(Study):
    series: list[tuple[Model, Observations]]

    def __init__(self, request: Request) -> None:
        given = {name: values[0] for name, values in request.grids[0].items() if values[0] is not None}
        self.fit = Path(given["store"]).expanduser() if "store" in given else None
        self.data: Data | None = None
        if self.fit:
            self._read_fit(request, given)
        else:
            self.resolved = resolved = resolve(request)
            self.model = model = with_parameters(resolved.model, resolved.point)
            if not model.observed:
                raise InputError(f"Model {model.name} has no `observe`, so there is no filter to check.")
            self.data, self.keys = read_data(resolved), resolved.filter_keys()
            self.series = [(one.attach(model), one.observations) for one in self.data.series]
            usual = "multiscale" if "multiscale" in default_estimators(model) else "equation_free"
            self.estimator = resolved.point.get("estimator", usual)
        times = self.data.times if self.data else self.series[0][1].times
        self.settings = configure(self.model, self.keys, float(times[0]))
        build_estimator(self.model, self.estimator, self.settings)

    def _read_fit(self, request: Request, given: dict[str, Any]) -> None:
        """Keys that are given replace the fit's, so that advice can be tried before fitting again."""
        assert self.fit
        if tables := [name for name in given if name.startswith(("observations.", "inputs."))]:
            raise InputError(f"{tables[0]} cannot be set: a fit is checked on the data in its store.")
        fitted = read_fit(self.fit, resolve(request).model if "model" in given else None)
        self.resolved = resolve(
            replace(request, grids=[one | {"model": [fitted.model]} for one in request.grids])
        )
        self.model, self.estimate = with_parameters(fitted.model, given), fitted.estimate
        self.series = [(with_parameters(model, given), rows) for _, model, rows in fitted.series]
        self.keys = fitted.keys | {name: value for name, value in given.items() if name in FILTER_KEYS}
        self.estimator = given.get("estimator", fitted.estimator)

    def introduce(self, reporter: Reporter) -> None:
        if self.data:
            introduce_data(reporter, self.model, self.data)
        else:
            values = (f"{name}={self.model.parameters[name]:.4g}" for name in self.estimate)
            series = f", on {len(self.series):,} series" * (len(self.series) > 1)
            reporter.say(f"The fit in {self.fit}{series}, at {', '.join(values)}")

    def conduct(self, driver: Driver) -> None:
        driver.in_process = True
        tolerance, budget = self.resolved.value("tolerance"), self.resolved.value("budget")
        check = Check(self.series or self._simulate(driver), self.estimator, tolerance, budget, **self.keys)
        for notice in check.notices:
            driver.reporter.notice(notice)
        driver.reporter.say(
            f"{self.model.name}: checking {check.point.estimator.name}, within {budget:g} CPU seconds"
        )
        report = carry_out(check.conduct(), lambda batches: _perform(driver, check.ledger, batches))
        self.dataset = as_dataset(check, report, of_a_fit=bool(self.fit))

    def _simulate(self, driver: Driver) -> list[tuple[Model, Observations]]:
        """The data that a sweep would simulate: they do not change with the settings under test."""
        assert self.data
        options = {name: self.resolved.value(f"observations.{name}") for name in ("noise", "method")}
        options |= {name: getattr(self.settings, name) for name in ("eps", "seed", "t0")}
        model = self.data.attach(self.model)
        ((_, simulation),) = driver.results("Simulating", [SimulationJob(model, self.data.times, options)])
        if isinstance(simulation, Failure):
            raise simulation.as_error()
        return [(model, simulation.observations)]

    def result(self) -> xr.Dataset:
        return self.dataset

    def complaint(self, result: xr.Dataset) -> str | None:
        sources = result["source"].values[result["verdict"].values == TOO_LARGE]
        return f"The error is too large for: {', '.join(sources)}." if len(sources) else None

    @property
    def figure_folder(self) -> Path:
        return Path(f"{report_folder(self.fit) if self.fit else Path('outputs', self.resolved.name)}_check")


def _perform(driver: Driver, ledger: Ledger, batches: list[Batch]) -> list[list[Outcome]]:
    driver.in_process &= sum(batch.seconds for batch in batches) < WORKERS_SECONDS
    title = f"{ledger.spent:.0f} of {ledger.budget:g} s spent. This round"
    outcomes: dict[int, list[Outcome]] = {}
    for job, result in driver.results(title, [BatchJob(*one) for one in enumerate(batches)]):
        if isinstance(result, Failure):
            raise result.as_error()
        outcomes[job.number] = result
    return [outcomes[number] for number in range(len(batches))]


STUDY = CheckStudy
