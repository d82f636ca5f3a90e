"""`method=pmmh`: warms the chains up, draws, and sums the draws up."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

from msfilter.execution.driver import Driver
from msfilter.store.writer import Place
from msfilter.studies.fit.agenda import Agenda
from msfilter.studies.fit.jobs import Done, DrawJob, ReplayJob
from msfilter.studies.fit.layout import DENSITY_POINTS
from msfilter.studies.fit.plan import SCOUTS
from msfilter.studies.fit.preparation import Tuned, best_mode
from msfilter.studies.fit.records import Records
from msfilter.terminal.wording import count, duration
from msfilter_core.data import Array
from msfilter_core.errors import Notice
from msfilter_core.inference import diagnostics, pmmh, search
from msfilter_core.inference.target import Gaussian

SUMMARY_SECONDS = 10.0


class Posterior:
    def __init__(self, tuned: Tuned, driver: Driver, records: Records) -> None:
        self.tuned, self.driver, self.records = tuned, driver, records
        self.plan, self.priors = tuned.plan, tuned.plan.priors
        self.draws = records["sampler/position"].shape[1]
        self.agenda = Agenda(driver, "Sampling")
        self._summary_due = time.monotonic() + SUMMARY_SECONDS

    def run(self) -> bool:
        """Says whether all is done."""
        done = self.records["sampler/done"]
        if filters := int((self.draws - done.clip(0)).sum() + self.plan.warmup * (done < 0).sum()):
            self.driver.reporter.say(
                f"{count(len(done), 'chain')} of {count(self.draws, 'draw')} after "
                f"warmup={self.plan.warmup}: about {duration(filters * self.tuned.pace)} of CPU time to go."
            )
        for chain in self.records.chains:
            (self._warm_up if done[chain] < 0 else self._draw)(chain)
        self.agenda.run()
        return bool((done == self.draws).all())

    def _shape(self, chain: int) -> Gaussian:
        """The chain's own mode, unless that holds no mass: then one of the scouts' that do."""
        best, own = best_mode(self.records), self.records.mode(chain)
        good = [one for one in map(self.records.mode, range(SCOUTS)) if not search.is_hopeless(one, best)]
        return (good[chain % len(good)] if search.is_hopeless(own, best) else own).shape

    def _warm_up(self, chain: int) -> None:
        work = partial(
            pmmh.warm_up,
            shape=self._shape(chain),
            stream=self.plan.stream.child("warmup", chain),
            particles=self.tuned.particles,
            iterations=self.plan.warmup,
        )
        job = self.tuned.job(
            ReplayJob, f"warm-up {chain}", self.plan.warmup, work=work, filters_after=self.draws
        )
        self.agenda.add(job, partial(self._warmed, chain))

    def _warmed(self, chain: int, done: Done) -> None:
        state, proposal = done.value, done.value.proposal
        found = {
            "start": state.position,
            "start_log_likelihood": state.log_likelihood,
            **vars(proposal.shape),
            "step": proposal.step,
            "independent": proposal.independent,
            "done": 0,
        }
        self.records.add("sampler", {"chain": chain}, found)
        self._draw(chain)

    def _draw(self, chain: int) -> None:
        """Always from what the store holds, so that resuming is no special case."""
        records = self.records
        done, mean, covariance, step, independent, position, log_likelihood = (
            records[f"sampler/{name}"][chain]
            for name in ("done", "mean", "covariance", "step", "independent", "start", "start_log_likelihood")
        )
        if done == self.draws:
            return
        if done:
            position = records["sampler/position"][chain, done - 1]
            log_likelihood = records["sample_stats/log_likelihood_estimate"][chain, done - 1]
        proposal = pmmh.Proposal(Gaussian(mean, covariance), float(step), float(independent))
        job = self.tuned.job(
            DrawJob,
            f"chain {chain}",
            self.draws - done,
            chain=pmmh.Chain(position, float(log_likelihood), proposal),
            stream=self.plan.stream.child("chain", chain),
            particles=self.tuned.particles,
            iterations=range(done, self.draws),
        )
        self.agenda.add(job, partial(self._drawn, chain, int(done)))

    def _drawn(self, chain: int, first: int, done: Done) -> None:
        draws, stop = done.value, first + len(done.value.position)
        place: Place = {"chain": chain, "draw": slice(first, stop)}
        values = self.priors.values(draws.position)
        log_prior = sum(prior.law.log_pdf(values[prior.name]) for prior in self.priors.each)
        statistics = {
            "log_likelihood_estimate": draws.log_likelihood,
            "lp": draws.log_likelihood + log_prior,
            "accepted": draws.accepted,
            "failed": draws.failed,
        }
        self.records.add("posterior", place, values)
        self.records.add("sample_stats", place, statistics)
        self.records.note_failure(chain, done.failure)
        self.records.add("sampler", place, {"position": draws.position, "done": stop})
        self._draw(chain)
        if (began := time.monotonic()) > self._summary_due:
            self.summarise()
            self._summary_due = time.monotonic() + max(SUMMARY_SECONDS, 20 * (time.monotonic() - began))

    def _so_far(self, name: str) -> np.ndarray:
        """Of the chains that are at least half as long as the longest, as many draws as they all have."""
        done = self.records["sampler/done"].clip(0)
        counted = done >= done.max() / 2
        return self.records[name][counted, : done[counted].min()]

    def summarise(self) -> dict[str, dict[str, float]]:
        summaries = {}
        for index, prior in enumerate(self.priors.each):
            draws = self._so_far(f"posterior/{prior.name}")
            summaries[prior.name] = found = diagnostics.summarise(draws)
            self.records.add("summary", {"parameter": index}, found)
            if draws.size:
                margin = 0.25 * (np.ptp(draws) or abs(draws.mean()) or 1.0)
                ends = np.clip(
                    [draws.min() - margin, draws.max() + margin], prior.scale.low, prior.scale.high
                )
                values = np.linspace(ends[0], ends[1], DENSITY_POINTS)
                curve = {"value": values, "prior_density": np.exp(prior.law.log_pdf(values))}
                self.records.add("summary", {"parameter": index}, curve)
        return summaries

    @property
    def signature(self) -> str:
        """What the smoothed states and the warnings were last worked out from."""
        return f"{len(self.records.chains)} chains of {self.draws} draws"

    def plausible(self, size: int) -> Array:
        """So many positions, spread evenly over the chains and their draws."""
        positions = self.records["sampler/position"].reshape(-1, len(self.priors))
        return positions[np.linspace(0, len(positions) - 1, size).round().astype(int)]

    def review(self) -> Iterator[Notice]:
        records, summaries = self.records, self.summarise()
        best = best_mode(records)
        if moved := [chain for chain in records.chains if search.is_hopeless(records.mode(chain), best)]:
            yield Notice(
                "poor modes",
                f"{len(moved)} of {len(records.chains)} searches ended far below the best mode, so their "
                "chains started at a better one. More chains would search more widely.",
                level="note",
            )
        failed = records["sample_stats/failed"]
        yield from diagnostics.review_failures(int(failed.sum()), failed.size, records.first_failure)
        doubts = list(
            diagnostics.review_chains(summaries, records["sample_stats/accepted"], self.tuned.particles)
        )
        yield from doubts
        ess = min(one["ess_bulk"] for one in summaries.values())
        if ess > 20:  # of fewer, the shape says nothing
            positions = records["sampler/position"].reshape(-1, len(self.priors))
            yield from diagnostics.review_posterior(self.priors, positions, ess)
