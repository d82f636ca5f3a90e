"""Plans a sweep, finds what its store lacks, and has that observed and filtered."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from msfilter.config.composition import Request
from msfilter.config.keys import check_size, grid_size
from msfilter.config.resolution import resolve
from msfilter.execution.driver import Driver, Execution
from msfilter.store.folder import read_root
from msfilter.store.writer import open_fitting
from msfilter.studies.base import Study
from msfilter.studies.data import introduce_data
from msfilter.studies.sweep.backlog import Backlog, find_backlog
from msfilter.studies.sweep.filtering import Filtering, place_of
from msfilter.studies.sweep.layout import SweepLayout
from msfilter.studies.sweep.observing import Observing
from msfilter.studies.sweep.plan import make_plan
from msfilter.terminal.reporter import Reporter
from msfilter.terminal.wording import count, first_few

MAX_RUNS_NAMED = 20
MANY_RUNS = 500
"""From here on, the summary and the figures read only the variables that they use."""
SMALL_SECONDS = 8.0
"""Work that is guessed to take less CPU time is begun without a cluster. Guesses tend to be high."""


class Sweep(Study):
    store: Path

    def __init__(self, request: Request) -> None:
        check_size(grid_size(request.grids))
        self.resolved = resolve(request)
        Execution.from_keys(self.resolved.point)
        self.plan = make_plan(self.resolved)
        self.store = self.resolved.store()

    def introduce(self, reporter: Reporter) -> None:
        plan = self.plan
        reporter.say(f"{plan.model.name}: {count(len(plan.runs), 'run')} of {', '.join(plan.estimators)}")
        introduce_data(reporter, plan.model, plan.data)

    def preview(self, overwrite: bool) -> Iterable[str]:
        from msfilter.studies.sweep.preview import preview

        resumes = read_root(self.store) is not None and not overwrite
        stored = open_fitting(self.store, SweepLayout(self.plan)) if resumes else None
        backlog = find_backlog(self.plan, stored)
        _name_outdated(backlog, Reporter())
        return preview(backlog, self.execution, self.store)

    def result_to_show(self) -> Any:
        from msfilter.studies.results import open_store

        return open_store(self.store, load=None if len(self.plan.runs) < MANY_RUNS else False)

    def conduct(self, driver: Driver) -> None:
        writer = driver.open_store(SweepLayout(self.plan))
        backlog = find_backlog(self.plan, writer.arrays)
        _name_outdated(backlog, driver.reporter)
        if not backlog.runs:
            driver.reporter.say("Everything is already in the store.")
            return
        for cell in backlog.replaced:  # First, so that no cell is ever done with half of each result.
            writer.stage(place_of(cell), {"status": "pending"})
        writer.flush()
        if backlog.computations:
            driver.reporter.say(f"{count(len(backlog.computations), 'computation')} to do.")
        driver.expected_seconds = sum(map(backlog.rough_seconds, backlog.computations.values()))
        driver.in_process = driver.expected_seconds < SMALL_SECONDS and self.plan.cannot_crash
        observations = Observing(backlog, driver, writer).run()
        Filtering(backlog, driver, writer, observations).run()


def _name_outdated(backlog: Backlog, reporter: Reporter) -> None:
    for fix, cells in backlog.outdated.items():
        rows = sorted({row for row, _ in cells})
        estimators = ", ".join(dict.fromkeys(backlog.estimators[column] for _, column in cells))
        which = f"{estimators} in {count(len(rows), 'run')} ({first_few(rows, MAX_RUNS_NAMED)})"
        if backlog.plan.recompute:
            reporter.say(f"Recomputing {which}: in an earlier release, {fix.fault}.")
        else:
            reporter.warn(
                f"stored results may be wrong: {which}. In the release that computed them, {fix.fault}. "
                "They are kept; add recompute=true to the command to replace just these."
            )


STUDY = Sweep
