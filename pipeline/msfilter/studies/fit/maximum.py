"""`method=if2`: climbs from each start, scores where they end, and profiles the best."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from msfilter.execution.driver import Driver
from msfilter.store.writer import Place
from msfilter.studies.fit.agenda import Agenda
from msfilter.studies.fit.jobs import ClimbJob, Done, ReplayJob, State, as_climb
from msfilter.studies.fit.preparation import Tuned, best_mode
from msfilter.studies.fit.records import Records
from msfilter.terminal.wording import count, duration
from msfilter_core.data import Array
from msfilter_core.errors import Notice
from msfilter_core.inference import diagnostics, if2, noise, profiles, search
from msfilter_core.inference.target import Gaussian

SCORING_FILTERS = 200
"""The most that scoring a start may take: as much as its climb, by default."""
SCORING_FILTERS_OF_A_POINT = 16  # smoothing averages a profile's noise
_USUAL_SCORING = 30


class Maximum:
    def __init__(self, tuned: Tuned, driver: Driver, records: Records) -> None:
        self.tuned, self.driver, self.records = tuned, driver, records
        self.plan, self.priors = tuned.plan, tuned.plan.priors
        self.pace = self.plan.stepwise_seconds(tuned.pace)
        self.profiled = [name for name in self.priors.names if f"profile/{name}_done" in records]

    def run(self) -> bool:
        """Says whether all is done."""
        done, iterations = self.records["sampler/done"], self.plan.iterations
        if passes := int((iterations - done).clip(0).sum()):
            self.driver.reporter.say(
                f"{count(len(done), 'start')} of {count(iterations, 'iteration')}: "
                f"about {duration(passes * self.pace)} of CPU time to go."
            )
        agenda = Agenda(self.driver, "Climbing")
        for chain in self.records.chains:
            if done[chain] < iterations:
                self._climb(
                    agenda,
                    f"start {chain}",
                    self._shape(chain),
                    iterations,
                    partial(self._climbed, agenda, chain),
                    partial(self._trace, chain),
                )
            elif done[chain] == iterations:
                self._score_start(agenda, chain)
        agenda.run()
        return bool((done > iterations).all()) and self._profile()

    def _shape(self, chain: int) -> Gaussian:
        return self.records.mode(chain).shape

    def _climb(
        self,
        agenda: Agenda,
        key: str,
        shape: Gaussian,
        iterations: int,
        then: Callable[[Done], None],
        meanwhile: Callable[[State], None] | None = None,
    ) -> None:
        job = ClimbJob(
            key=key,
            panel=self.tuned.panel,
            priors=self.priors,
            filters=iterations,
            pace=self.pace,
            filters_after=_USUAL_SCORING * self.tuned.pace / self.pace,
            start=shape.mean,
            origin=shape.mean,
            covariance=shape.covariance,
            stream=self.plan.stream.child(key),
            particles=self.tuned.particles,
            iterations=iterations,
        )
        agenda.add(job, then, meanwhile)

    def _score(
        self, agenda: Agenda, key: str, position: Array, filters: int, then: Callable[[Done], None]
    ) -> None:
        work = partial(
            noise.score,
            position=position,
            stream=self.plan.stream.child(key, "score"),
            particles=self.tuned.particles,
            filters=filters,
        )
        agenda.add(
            self.tuned.job(ReplayJob, f"score of {key}", _USUAL_SCORING, work=work, origin=position), then
        )

    def _trace(self, chain: int, state: State | if2.Climb) -> None:
        climb = state if isinstance(state, if2.Climb) else as_climb(state)
        passes = len(climb.means)
        place: Place = {"chain": chain, "iteration": slice(passes)}
        scores = dict(zip(("log_likelihood", "se_log_likelihood"), climb.scores.T, strict=True))
        self.records.add("trace", place, self.priors.values(climb.means) | scores)
        self.records.note_failure(chain, climb.failure)
        self.records.add("sampler", place, {"position": climb.estimate, "done": passes})

    def _climbed(self, agenda: Agenda, chain: int, done: Done) -> None:
        self._trace(chain, done.value)
        self._score_start(agenda, chain)

    def _score_start(self, agenda: Agenda, chain: int) -> None:
        position = self.records["sampler/position"][chain]

        def scored(done: Done) -> None:
            score = {"log_likelihood": done.value.log_likelihood, "se_log_likelihood": done.value.error}
            self.records.add("estimate", {"chain": chain}, self.priors.values(position) | score)
            self.records.note_failure(chain, done.failure)
            self.records.add("sampler", {"chain": chain}, {"done": self.plan.iterations + 1})

        self._score(agenda, f"start {chain}", position, SCORING_FILTERS, scored)

    @property
    def best(self) -> int:
        return int(np.nan_to_num(self.records["estimate/log_likelihood"], nan=-np.inf).argmax())

    @property
    def _top(self) -> Gaussian:
        """The best end point, with the average shape of the modes that matter."""
        best = best_mode(self.records)
        modes = [
            one for one in map(self.records.mode, self.records.chains) if not search.is_hopeless(one, best)
        ]
        near = [one for one in modes if _overlap(one.shape, self._shape(self.best))] or modes
        covariance = np.mean([one.shape.covariance for one in near], axis=0)
        return Gaussian(self.records["sampler/position"][self.best], covariance)

    def _profile(self) -> bool:
        unfinished = [name for name in self.profiled if not self.records[f"profile/{name}_done"].all()]
        for round_, slots in enumerate(profiles.SLOTS):
            agenda = Agenda(self.driver, f"Profiling, round {round_ + 1} of {len(profiles.SLOTS)}")
            for name in unfinished:
                self._profile_round(agenda, name, round_, slots)
            agenda.run()
            if not all(self.records[f"profile/{name}_done"][slots].all() for name in unfinished):
                return False
        return True

    def _points(self, name: str, stop: int | None = None) -> tuple[Array, Array]:
        """The positions of a profile's points so far, and their log-likelihoods."""
        positions, heights = (
            self.records[f"profile/{name}_{one}"][:stop] for one in ("position", "log_likelihood")
        )
        used = ~np.isnan(positions[:, 0])
        return positions[used], heights[used]

    def _profile_round(self, agenda: Agenda, name: str, round_: int, slots: range) -> None:
        index, top = self.priors.names.index(name), self._top
        positions, heights = self._points(name, slots.start)
        wanted = profiles.next_points(round_, top.mean[index], top.sd[index], positions[:, index], heights)
        for slot in slots[len(wanted) :]:
            self.records.add("profile", {"point": slot}, {f"{name}_done": True})
        for slot, held in zip(slots, wanted, strict=False):
            if self.records[f"profile/{name}_done"][slot]:
                continue
            key, shape = f"profile {name} {slot}", if2.holding(top, index, held)
            shape = Gaussian(profiles.starting_point(shape.mean, index, positions, heights), shape.covariance)
            score = partial(self._score_point, agenda, key, name, slot)
            if len(self.priors) == 1:  # nothing is left to maximise over
                score(shape.mean)
            else:
                passes = max(self.plan.iterations // 3, 1)
                self._climb(
                    agenda, key, shape, passes, partial(lambda go, done: go(done.value.estimate), score)
                )

    def _score_point(self, agenda: Agenda, key: str, name: str, slot: int, position: Array) -> None:
        def scored(done: Done) -> None:
            values = self.priors.values(position)
            found = {
                "value": values[name],
                "maximum": np.array(list(values.values())),
                "position": position,
                "log_likelihood": done.value.log_likelihood,
                "error": done.value.error,
                "done": True,
            }
            self.records.add("profile", {"point": slot}, {f"{name}_{one}": found[one] for one in found})

        self._score(agenda, key, position, SCORING_FILTERS_OF_A_POINT, scored)

    @property
    def signature(self) -> str:
        return f"{len(self.records.chains)} starts and {len(self.profiled)} profiles"

    def plausible(self, size: int) -> Array:
        return np.tile(self._top.mean, (size, 1))

    def review(self) -> Iterator[Notice]:
        records = self.records
        heights, passes = records["estimate/log_likelihood"], records["trace/log_likelihood"]
        yield from diagnostics.review_failures(
            int(np.isnan(passes).sum()), passes.size, records.first_failure
        )
        yield from diagnostics.review_maxima(
            self.priors,
            records["sampler/position"],
            heights,
            records["estimate/se_log_likelihood"],
            self.tuned.particles,
        )
        yield from diagnostics.review_ridge(self.priors, self._top.covariance)
        for name in self.profiled:
            index = self.priors.names.index(name)
            prior, (positions, along) = self.priors.each[index], self._points(name)
            interval = profiles.adjusted_interval(positions[:, index], along)
            ends = np.array([interval.low, interval.high])
            found = {
                "interval": np.where(np.isinf(ends), ends, prior.scale.value(ends)),
                "grid": prior.scale.value(interval.grid),
                "smoothed": interval.curve,
                "cutoff": interval.cutoff,
            }
            records.add("profile", {}, {f"{name}_{one}": found[one] for one in found})
            yield from diagnostics.review_profile(prior, interval, heights[self.best], self.plan.iterations)


def _overlap(one: Gaussian, other: Gaussian) -> bool:
    offset = one.mean - other.mean
    return bool(offset @ np.linalg.solve(one.covariance + other.covariance, offset) < 9 + len(offset))
