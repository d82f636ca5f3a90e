"""What a fit's store holds: the groups, names and dimensions of fit format 1."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from msfilter.store.arrays import Arrays
from msfilter.store.layout import Layout, Variable, model_attributes
from msfilter.studies.fit.format import FIT_FORMAT, QUANTILES, check_fit_format
from msfilter.studies.fit.plan import SCOUTS, Plan
from msfilter.studies.fit.views import find_damage
from msfilter.studies.inputs import Described, input_arrays
from msfilter.terminal.wording import as_typed
from msfilter_core.inference import profiles
from msfilter_core.inference.diagnostics import STATISTICS

DENSITY_POINTS = 200
_CHUNKS = {"chain": 8, "draw": 2048}  # the dimensions that grow


def _variable(dims: str, long_name: str, fill: Any = np.nan) -> Variable:
    return Variable(
        tuple(dims.split()), long_name, fill, {dim: _CHUNKS[dim] for dim in _CHUNKS if dim in dims}
    )


class FitLayout(Layout):
    content = "fit"

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.markers = (
            "search/done",
            "sampler/done",
            *(f"profile/{name}_done" for name in plan.priors.names),
        )
        self._over_time = "time" if plan.series[0].label is None else "series time"
        self._lost: set[str] = set()

    def attributes(self) -> dict[str, Any]:
        plan = self.plan
        return model_attributes(plan.model, self.content) | {
            "fit_format": FIT_FORMAT,
            "method": plan.method,
            "model_source": plan.source,
            "data_fingerprint": plan.data.fingerprint,
            "data_summary": plan.data.summary,
            "keys": plan.identity,
            "fitted": list(plan.priors.names),
            "tuning": {},
            "concluded": "",
            "warnings": {},
            "notes": {},
        }

    def difference(self, arrays: Arrays) -> str | None:
        check_fit_format(arrays.path, arrays.attributes)
        if arrays.attributes["data_fingerprint"] != self.plan.data.fingerprint:
            return "it was fitted to other observations or inputs"
        stored, wanted = arrays.attributes["keys"], self.plan.identity
        for key in stored | wanted:
            # A filter key that a later release adds is at its default in an older store.
            if stored.get(key) != wanted.get(key) and (key in stored or key.startswith("priors.")):
                return f"it has {key}={as_typed(stored.get(key))}, not {as_typed(wanted.get(key))}"
        return None

    def grow(self, arrays: Arrays) -> bool:
        """A store keeps all that it holds, so it has the most chains and draws that were ever asked for."""
        plan = self.plan
        chains = max(plan.chains, arrays["sampler/done"].shape[0] if "sampler/done" in arrays else 0)
        draws = max(plan.draws, arrays["posterior/draw"].shape[0] if "posterior/draw" in arrays else 0)
        labels = {
            "chain": np.arange(chains),
            "draw": np.arange(draws),
            "iteration": np.arange(1, plan.iterations + 1),
            "parameter": np.array(plan.priors.names),
            "other_parameter": np.array(plan.priors.names),
            "quantile": np.array(QUANTILES),
            "end": np.array(["low", "high"]),
            "time": plan.data.times,
            "series": np.array([str(one.label) for one in plan.series]),
        }
        lengths = {"node": DENSITY_POINTS, "point": profiles.MOST_POINTS, "curve": profiles.CURVE_POINTS}
        sizes = {dim: len(values) for dim, values in labels.items()} | lengths
        variables = dict(self._results())
        searches = dict(self._searches())
        changed = arrays.declare(variables, sizes) | arrays.declare(
            searches, sizes | {"chain": max(chains, SCOUTS)}
        )

        constants = dict(self._data())
        shapes = {name: one.dims for name, one in (variables | searches).items()}
        for name, dims in (shapes | {name: one[0] for name, one in constants.items()}).items():
            group = name.partition("/")[0]
            for dim in labels.keys() & dims:
                values = (
                    np.arange(max(chains, SCOUTS)) if (group, dim) == ("search", "chain") else labels[dim]
                )
                constants[f"{group}/{dim}"] = ((dim,), dim.replace("_", " "), values)
            if "time" in dims and plan.data.dates is not None:
                constants[f"{group}/date"] = (("time",), "date", plan.data.dates)
        for name, (dims, long_name, values) in constants.items():
            if name not in arrays or name in self._lost or arrays[name].shape != np.shape(values):
                chunks = {dim: _CHUNKS[dim] for dim in dims if dim in _CHUNKS}
                arrays.put(name, dims, long_name, values, coordinate=name.endswith("/date"), chunks=chunks)
                changed = True
        for name in arrays:
            for index, file in arrays.chunk_files(name):
                if not file.exists():
                    arrays[name].set_block_selection(index, arrays[name].fill_value)
        if changed or self._lost:
            arrays.attributes["concluded"] = ""
        return changed or bool(self._lost)

    def repair(self, arrays: Arrays) -> list[Path]:
        """Whatever is done again comes out the same, so it is enough to say that it is not done."""
        damaged = find_damage(arrays)
        for chunk in damaged:
            chunk.file.unlink(missing_ok=True)
            self._lost.add(chunk.array)
        for chunk in damaged:
            group, chains = chunk.array.partition("/")[0], chunk.region.get("chain", slice(None))
            if group == "profile":
                markers = [name for name in self.markers if name.startswith(group) and name in arrays]
            elif "chain" in chunk.region and not chunk.array.endswith("/chain"):
                markers = ["search/done" if group == "search" else "sampler/done"]
            else:
                markers = []
            for name in markers:
                arrays[name][chains] = arrays[name].fill_value
        return [chunk.file for chunk in damaged]

    def _searches(self) -> Iterator[tuple[str, Variable]]:
        yield "search/mean", _variable("chain parameter", "position of the mode that the search found")
        yield "search/covariance", _variable("chain parameter other_parameter", "of positions near that mode")
        yield "search/log_mass", _variable("chain", "rough log of its posterior mass, up to a constant")
        yield "search/particles", _variable("chain", "particles that the search ended with", 0)
        yield "search/done", _variable("chain", "the search has ended", False)

    def _results(self) -> Iterator[tuple[str, Variable]]:
        yield from self._posterior() if self.plan.method == "pmmh" else self._maximum()
        yield "sampler/failure", _variable("chain", "the first numerical failure", "")
        model, over_time = self.plan.model, self._over_time
        for name in model.quantities:
            yield f"smoothed/smoothed_mean_{name}", _variable(over_time, f"mean of {name} given all the data")
            yield (
                f"smoothed/smoothed_var_{name}",
                _variable(over_time, f"variance of {name} given all the data"),
            )
            yield (
                f"smoothed/smoothed_quantile_{name}",
                _variable(f"{over_time} quantile", f"quantiles of {name} given all the data"),
            )
        for name in model.laws:
            yield (
                f"smoothed/fitted_quantile_{name}",
                _variable(f"{over_time} quantile", f"quantiles of a new {name} from the smoothed state"),
            )

    def _posterior(self) -> Iterator[tuple[str, Variable]]:
        for name in self.plan.priors.names:
            yield f"posterior/{name}", _variable("chain draw", name)
        for name, meaning, fill in (
            ("log_likelihood_estimate", "the filter's estimate, kept since the point was accepted", np.nan),
            ("lp", "that estimate plus the log density of the priors", np.nan),
            ("accepted", "the proposal was accepted", False),
            ("failed", "the proposal was rejected because its filter failed", False),
        ):
            yield f"sample_stats/{name}", _variable("chain draw", meaning, fill)
        for name, meaning in STATISTICS.items():
            yield f"summary/{name}", _variable("parameter", meaning)
        yield "summary/value", _variable("parameter node", "values across the posterior")
        yield "summary/prior_density", _variable("parameter node", "the prior's density at those values")
        yield "sampler/position", _variable("chain draw parameter", "the draw, on the unconstrained scale")
        yield "sampler/start", _variable("chain parameter", "position at the end of the warm-up")
        yield "sampler/start_log_likelihood", _variable("chain", "the estimate at that position")
        yield "sampler/mean", _variable("chain parameter", "centre of the independent proposals")
        yield "sampler/covariance", _variable("chain parameter other_parameter", "shape of the proposals")
        yield "sampler/step", _variable("chain", "length of a random step, in that shape's sds")
        yield "sampler/independent", _variable("chain", "share of the proposals that are independent")
        yield "sampler/done", _variable("chain", "draws so far; -1 until the warm-up ends", -1)

    def _maximum(self) -> Iterator[tuple[str, Variable]]:
        for name in self.plan.priors.names:
            yield f"estimate/{name}", _variable("chain", name)
            yield f"trace/{name}", _variable("chain iteration", f"{name}, at the centre of the swarm")
        yield "estimate/log_likelihood", _variable("chain", "log-likelihood, from fresh plain filters")
        yield "estimate/se_log_likelihood", _variable("chain", "its Monte Carlo standard error")
        yield "trace/log_likelihood", _variable("chain iteration", "log-likelihood of the perturbed model")
        yield (
            "trace/se_log_likelihood",
            _variable("chain iteration", "a floor on its error, from the weights"),
        )
        yield "sampler/position", _variable("chain parameter", "the estimate, on the unconstrained scale")
        yield "sampler/done", _variable("chain", "passes so far, and one more once the start is scored", 0)
        for name in self.plan.profile:
            for suffix, dims, meaning, fill in (
                ("interval", "end", f"95% interval of {name}; an infinite end is open", np.nan),
                ("value", "point", f"{name}, held fixed", np.nan),
                ("log_likelihood", "point", "log-likelihood at the maximum over the others", np.nan),
                ("error", "point", "its Monte Carlo standard error", np.nan),
                ("maximum", "point parameter", "all the parameters there", np.nan),
                ("position", "point parameter", "the same, on the unconstrained scale", np.nan),
                ("grid", "curve", f"values of {name} along the smoothed profile", np.nan),
                ("smoothed", "curve", "the smoothed profile", np.nan),
                ("cutoff", "end", "log-likelihood at the ends of the interval", np.nan),
                ("done", "point", "the point has been scored", False),
            ):
                yield f"profile/{name}_{suffix}", _variable(dims, meaning, fill)

    def _data(self) -> Iterator[tuple[str, Described]]:
        """With the model, enough to filter again."""
        series, times, dims = self.plan.series, self.plan.data.times, tuple(self._over_time.split())

        def spread(columns: list[Any], fill: Any) -> np.ndarray:
            table = np.full((len(series), len(times)), fill)
            for row, one, column in zip(table, series, columns, strict=True):
                row[np.searchsorted(times, one.observations.times)] = column
            return table if "series" in dims else table[0]

        for name in self.plan.model.observed:
            values = [one.observations.values.get(name, np.nan) for one in series]
            yield f"observed_data/{name}", (dims, f"observed {name}", spread(values, np.nan))
            if any(name in one.observations.censored for one in series):
                flags = spread([one.observations.censored.get(name, 0) for one in series], 0)
                yield (
                    f"constant_data/censored_{name}",
                    (dims, "-1 or 1: it is under or over that value", flags),
                )
        yield (
            "constant_data/has_row",
            (dims, "the series has a row at this time", spread([True] * len(series), False)),
        )
        for name, described in input_arrays(self.plan.data).items():
            yield f"constant_data/{name}", described
