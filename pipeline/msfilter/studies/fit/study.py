"""The stages of a fit, in order."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from msfilter.config.composition import Request
from msfilter.config.resolution import resolve
from msfilter.execution.driver import Driver
from msfilter.execution.in_process import InProcess
from msfilter.store.folder import read_root
from msfilter.store.writer import open_fitting
from msfilter.studies.base import Study
from msfilter.studies.data import introduce_data
from msfilter.studies.fit import preparation
from msfilter.studies.fit.agenda import Agenda
from msfilter.studies.fit.jobs import CallJob, Done, SmoothJob
from msfilter.studies.fit.layout import FitLayout
from msfilter.studies.fit.maximum import Maximum
from msfilter.studies.fit.plan import make_plan
from msfilter.studies.fit.posterior import Posterior
from msfilter.studies.fit.records import Records
from msfilter.terminal.reporter import Reporter
from msfilter.terminal.wording import as_typed
from msfilter_core.errors import Notice
from msfilter_core.inference import smoothing
from msfilter_core.inference.choice import review_filter
from msfilter_core.inference.diagnostics import review_noise

_REVIEWED_POINTS = 8
_METHODS = {"pmmh": "the posterior, by PMMH", "if2": "maximum likelihood, by IF2"}


class Fit(Study):
    def __init__(self, request: Request) -> None:
        self.resolved = resolve(request)
        self.plan = make_plan(request, self.resolved)
        self.store = self.resolved.store("_fit")
        self.layout = FitLayout(self.plan)

    def introduce(self, reporter: Reporter) -> None:
        reporter.say(f"{self.plan.model.name}: {_METHODS[self.plan.method]}")
        reporter.say(f"Priors: {', '.join(f'{one.name} ~ {one.law}' for one in self.plan.priors.each)}")
        introduce_data(reporter, self.plan.model, self.plan.data)
        for warning in self.plan.warnings:
            reporter.warn(warning)

    def preview(self, overwrite: bool) -> Iterator[str]:
        assert self.store is not None
        if resumes := not overwrite and read_root(self.store) is not None:
            open_fitting(self.store, self.layout)
        yield "Keys: " + " ".join(
            f"{key}={as_typed(value)}" for key, value in self.plan.identity.items() if "priors." not in key
        )
        done = preparation.first_look_job(self.plan).perform(InProcess(lambda: None))
        assert isinstance(done, Done)
        choice = done.value.choice
        yield f"Over the priors, estimator={choice.panel.estimator.name}: {choice.reason}."
        yield preparation.describe_cost(self.plan, done.value)
        yield f"Store: {self.store}{', which would be resumed or extended' if resumes else ''}"

    def conduct(self, driver: Driver) -> None:
        assert self.store is not None
        plan, look = self.plan, None
        driver.expected_seconds = 60.0
        # Data that nothing explains are refused before any store is made, or replaced.
        if driver.overwrite or read_root(self.store) is None:
            look = preparation.take_first_look(plan, driver)
        records = Records(driver.open_store(self.layout))
        if not records["search/done"].all():
            preparation.find_modes(plan, driver, records, look or preparation.take_first_look(plan, driver))
        tuned = preparation.tune(plan, driver, records)
        method = (Posterior if plan.method == "pmmh" else Maximum)(tuned, driver, records)
        if records.attributes["concluded"] == method.signature:
            driver.reporter.say("Everything is already in the store.")
        elif method.run():
            _conclude(method, driver, records)
        else:
            return
        for level, attribute in (("note", "notes"), ("warning", "warnings")):
            for code, text in records.attributes[attribute].items():
                driver.reporter.notice(Notice(code, text, level=level))  # type: ignore[arg-type]

    def complaint(self, result: object) -> str | None:
        if result.attrs["concluded"]:  # type: ignore[attr-defined]
            return None
        return "The fit is unfinished. Mend what failed, and repeat the command to go on."


def _conclude(method: Posterior | Maximum, driver: Driver, records: Records) -> None:
    """Smooths the hidden state where the fit ended, and looks for reasons to distrust it."""
    plan, tuned, agenda = method.plan, method.tuned, Agenda(driver, "Smoothing")
    notices: dict[int, list[Notice]] = {}

    def smoothed(index: int, done: Done) -> None:
        columns, notices[index] = done.value
        rows = plan.data.times.searchsorted(plan.series[index].observations.times)
        for name, values in columns.items():
            whole = records[f"smoothed/{name}"]
            padded = (whole if plan.series[0].label is None else whole[index]).copy()
            padded[rows] = values
            records.add("smoothed", {"series": index}, {name: padded})

    points = [
        plan.priors.values(position) for position in method.plausible(smoothing.count_filters(plan.rows))
    ]
    for index in range(len(plan.series)):
        job = SmoothJob(
            # Named after its points too, so that a fit which has grown since takes up no old checkpoint.
            key=f"smoothing {index} of {method.signature}",
            panel=tuned.panel.only(index),
            priors=plan.priors,
            filters=len(points),
            pace=plan.stepwise_seconds(tuned.pace) / len(plan.series),
            points=points,
            stream=plan.stream.child("smoothing", index),
            particles=tuned.particles,
        )
        agenda.add(job, partial(smoothed, index))
    reviewed = np.unique(method.plausible(_REVIEWED_POINTS), axis=0)
    work = partial(review_filter, points=[plan.priors.values(position) for position in reviewed])
    agenda.add(tuned.job(CallJob, "review", 50, work=work), lambda done: notices.update({-1: done.value}))
    agenda.run()

    found = [*method.review(), *(notice for index in sorted(notices) for notice in notices[index])]
    if plan.method == "pmmh":
        found += review_noise(records.attributes["tuning"]["sd"], tuned.particles)
    by_level: dict[str, dict[str, str]] = {"warning": {}, "note": {}}
    for notice in found:
        by_level[notice.level].setdefault(notice.code, notice.text)
    concluded = method.signature if len(notices) > len(plan.series) else ""
    records.set_attributes(warnings=by_level["warning"], notes=by_level["note"], concluded=concluded)


STUDY = Fit
