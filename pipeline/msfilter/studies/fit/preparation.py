"""From the priors to a tuned filter: a first look, the searches for modes, and the choices made there."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from msfilter.analysis.fit.tables import describe_tuning
from msfilter.execution.driver import Driver
from msfilter.studies.fit.agenda import Agenda
from msfilter.studies.fit.jobs import CallJob, Done, FitJob, ReplayJob
from msfilter.studies.fit.plan import SCOUTS, Plan
from msfilter.studies.fit.records import Records
from msfilter.terminal.wording import duration
from msfilter_core.data import Array
from msfilter_core.errors import InputError
from msfilter_core.estimators import estimator_class
from msfilter_core.estimators.standard import Standard
from msfilter_core.inference import noise, profiles, search
from msfilter_core.inference.choice import Choice, choose_filter
from msfilter_core.inference.panel import Panel
from msfilter_core.inference.priors import Priors
from msfilter_core.inference.target import Gaussian, Target, describe_point
from msfilter_core.streams import Stream

IF2_FEWEST_PARTICLES = 1000
IF2_MORE_PARTICLES = 4
"""Than a chain needs. The swarm ends short of the maximum by about the log-likelihood's variance."""


@dataclass(frozen=True)
class FirstLook:
    choice: Choice
    start: Array  # a position that explains the data
    particles: int
    pace: float  # CPU seconds of a filter there


@dataclass(frozen=True)
class Tuned:
    """The filter that the rest of a fit uses, frozen."""

    plan: Plan
    panel: Panel
    particles: int
    pace: float

    def job(self, kind: type[FitJob], key: str, filters: float, **own: Any) -> FitJob:
        return kind(
            key=key, panel=self.panel, priors=self.plan.priors, filters=filters, pace=self.pace, **own
        )


def _unsettled(plan: Plan) -> Panel:
    return Panel(plan.series, plan.estimator or Standard, plan.keys)


def _choosing(plan: Plan, shape: Gaussian | None) -> Any:
    return partial(
        choose_filter,
        priors=plan.priors,
        near=shape,
        auto=plan.estimator is None,
        perturbed=plan.method == "if2",
    )


def first_look_job(plan: Plan) -> FitJob:
    work = partial(
        _look,
        choose=_choosing(plan, None),
        priors=plan.priors,
        stream=plan.stream.child("first look"),
        most=plan.particles or noise.MOST_PARTICLES,
    )
    return CallJob(
        key="the first look", panel=_unsettled(plan), priors=plan.priors, filters=1, pace=1, work=work
    )


def _look(panel: Panel, choose: Any, priors: Priors, stream: Stream, most: int) -> FirstLook:
    choice = choose(panel)
    panel, own = choice.panel, panel.series[0].model.parameters
    found = search.find_start(Target(priors, panel), stream, priors.position(own), most)
    if found is None:
        centre = priors.values(priors.centre)
        raise InputError(
            f"No starting point can explain the data: {search.STARTING_DRAWS} draws of the priors were "
            f"tried, and the model's own values. At {describe_point(centre)}, "
            f"{panel.explain(centre, min(most, 2048))} Check the data's units and t0, or widen the priors."
        )
    start, particles = found
    Target(priors, panel).log_likelihood(start, stream.child("timed"), particles)  # the first one compiled
    return FirstLook(choice, start, particles, panel.pace)


def take_first_look(plan: Plan, driver: Driver) -> FirstLook:
    found: list[Done] = []
    agenda = Agenda(driver, "Compiling", essential=True)
    agenda.add(first_look_job(plan), found.append)
    agenda.run()
    driver.reporter.say(describe_cost(plan, found[0].value))
    return found[0].value


def describe_cost(plan: Plan, look: FirstLook) -> str:
    searching = max(plan.chains, SCOUTS) * search.expected_filters(len(plan.priors))
    particles = plan.particles or max(look.particles, IF2_FEWEST_PARTICLES * (plan.method == "if2"))
    pace = look.pace * particles / look.particles
    if plan.method == "pmmh":
        seconds = pace * plan.chains * (plan.warmup + plan.draws)
    else:
        climbs = plan.chains + len(plan.profile) * profiles.MOST_POINTS / 3
        seconds = climbs * plan.iterations * plan.stepwise_seconds(pace)
    seconds += look.pace * searching
    return (
        f"Rough cost: {duration(seconds)} of CPU time"
        f"{'' if plan.particles else f', if {particles:,} particles prove enough'}. "
        f"One {look.choice.panel.estimator.name} filter of {look.particles:,} takes {1000 * look.pace:,.3g} "
        "ms."
    )


def find_modes(plan: Plan, driver: Driver, records: Records, look: FirstLook) -> None:
    def store(chain: int, done: Done) -> None:
        mode = done.value
        found = {**vars(mode.shape), "log_mass": mode.log_mass, "particles": mode.particles, "done": True}
        records.add("search", {"chain": chain}, found)

    agenda = Agenda(driver, "Searching for modes", essential=True)
    panel = look.choice.panel
    for chain in np.flatnonzero(~records["search/done"]).tolist():
        work = partial(
            search.find_mode,
            stream=plan.stream.child("search", chain),
            fallback=look.start,
            particles=look.particles,
            most=plan.particles or noise.MOST_PARTICLES,
        )
        filters = search.expected_filters(len(plan.priors))
        agenda.add(
            ReplayJob(
                key=f"search {chain}",
                panel=panel,
                priors=plan.priors,
                filters=filters,
                pace=look.pace,
                work=work,
            ),
            partial(store, chain),
        )
    agenda.run()


def best_mode(records: Records) -> search.Mode:
    return max(map(records.mode, range(SCOUTS)), key=lambda mode: mode.log_mass)


def tune(plan: Plan, driver: Driver, records: Records) -> Tuned:
    """Settles every `auto` at the best mode, once: steps that followed the parameters would bias it."""
    if not records.attributes["tuning"]:
        _decide(plan, driver, records)
    tuning = records.attributes["tuning"]
    for line in describe_tuning(tuning):
        driver.reporter.say(line)
    estimator = plan.estimator or estimator_class(plan.model, tuning["estimator"])
    panel = Panel(plan.series, estimator, tuning["keys"], tuning["centre"])
    return Tuned(plan, panel, tuning["particles"], tuning["seconds"])


def _decide(plan: Plan, driver: Driver, records: Records) -> None:
    mode, agenda = best_mode(records), Agenda(driver, "Tuning", essential=True)
    job: dict[str, Any] = {"priors": plan.priors, "filters": 2 * noise.REPLICATES, "pace": 1.0}

    def chosen(done: Done) -> None:
        choice = done.value
        # A grid's `particles` are no sample, and have no noise to go by.
        given = plan.particles or (None if choice.panel.estimator.resamples else IF2_FEWEST_PARTICLES)
        work = partial(
            _size_filter,
            position=mode.shape.mean,
            stream=plan.stream.child("particles"),
            guess=mode.particles,
            given=given,
            perturbed=plan.method == "if2",
        )
        agenda.add(ReplayJob(key="particles", panel=choice.panel, work=work, **job), partial(sized, choice))

    def sized(choice: Choice, done: Done) -> None:
        particles, sd = done.value
        records.set_attributes(
            tuning={
                "estimator": choice.panel.estimator.name,
                "reason": choice.reason,
                "keys": choice.panel.keys,
                "centre": choice.panel.centre,
                "chosen": choice.chosen,
                "particles": particles,
                "sd": sd if math.isfinite(sd) else None,
                "seconds": done.pace,
            }
        )

    agenda.add(
        CallJob(key="settings", panel=_unsettled(plan), work=_choosing(plan, mode.shape), **job), chosen
    )
    agenda.run()


def _size_filter(
    target: Target, position: Array, stream: Stream, guess: int, given: int | None, perturbed: bool
) -> tuple[int, float]:
    """The particles, and the log-likelihood's sd with them."""
    if not given:
        given, sd = noise.choose_particles(target, position, stream, guess)
        if not perturbed:
            return given, sd
        given = min(max(IF2_FEWEST_PARTICLES, IF2_MORE_PARTICLES * given), noise.MOST_PARTICLES)
    return given, noise.spread_of(
        target.replicates(position, stream.child("given"), given, noise.REPLICATES // 2)
    )
