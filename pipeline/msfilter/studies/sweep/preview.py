"""`--dry-run`: what a sweep would do, and roughly what it would cost. Nothing is written."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from msfilter.clusters import job_script
from msfilter.execution.driver import Execution
from msfilter.studies.sweep.backlog import Backlog
from msfilter.studies.sweep.plan import Plan, Run
from msfilter.terminal.reporter import Reporter
from msfilter.terminal.wording import as_typed, count, duration
from msfilter_core.errors import FilterError, Notice
from msfilter_core.tuning.network_scales import suggest_leaping
from msfilter_core.tuning.pilots import describe

MAX_VALUES_SHOWN = 12
MAX_SYSTEMS_DESCRIBED = 4


def preview(backlog: Backlog, execution: Execution, store: Path) -> Iterator[str]:
    plan = backlog.plan
    yield f"Grid: {count(len(plan.runs), 'run')}"
    for name, values in plan.axes.items():
        yield f"  {name}: {_listing(values)}"
    yield from _configuration(plan, execution, store)
    yield from _structure(plan, Reporter())
    yield from _cost(backlog)
    if script := job_script(execution.cluster):
        yield f"\nJob script:\n{script}"


def _listing(values: list) -> str:
    texts = [as_typed(value) for value in values[:MAX_VALUES_SHOWN]]
    return ", ".join(texts) + (f", ... ({len(values):,} values)" if len(values) > len(texts) else "")


def _configuration(plan: Plan, execution: Execution, store: Path) -> Iterator[str]:
    first, last = plan.runs[0].keys(), plan.runs[-1].keys()
    shared = {name: value if value == last[name] else "follows M" for name, value in first.items()}
    configuration = {
        "model": plan.model.name,
        "estimators": ", ".join(plan.estimators),
        **{name: value for name, value in shared.items() if name not in plan.axes},
        **plan.data.description,
        **{name: value for name, value in vars(plan.outputs).items() if value},
        "budget": plan.budget,
        "chunk_size": execution.chunk_size or "auto",
        "checkpoint_seconds": execution.checkpoint_seconds,
        **{f"cluster.{name}": value for name, value in execution.cluster.items()},
        "store": store,
    }
    yield "\nConfiguration:"
    for name, value in configuration.items():
        yield f"  {name}: {as_typed(value)}"


def _structure(plan: Plan, reporter: Reporter) -> Iterator[str]:
    systems: dict[float, Run] = {}
    for run in plan.runs:
        systems.setdefault(run.settings.eps, run)
    # The largest eps is the first at which averaging fails.
    for eps in sorted(systems, reverse=True)[:MAX_SYSTEMS_DESCRIBED]:
        run = systems[eps]
        yield f"\nModel at eps={eps:g}:"
        times = plan.times_of(run)
        span = times[-1] - run.settings.t0
        try:
            lines, notices = describe(run.model, run.settings, span)
            notices = [*notices, *suggest_leaping(run.model, run.settings, span, len(times))]
        except FilterError as error:
            lines, notices = [], [Notice("pilot failed", str(error))]
        yield from (f"  {line}" for line in lines)
        for notice in notices:
            reporter.notice(notice, f"eps={eps:g}")


def _cost(backlog: Backlog) -> Iterator[str]:
    plan = backlog.plan
    seconds = dict.fromkeys(plan.estimators, 0.0)
    computations: Counter[str] = Counter()
    too_dear: dict[str, list[float]] = {name: [] for name in plan.estimators}
    for computation in backlog.computations.values():
        name = backlog.estimators[computation.cells[0][1]]
        cost = backlog.rough_seconds(computation)
        if plan.budget and cost > plan.budget:
            too_dear[name].append(cost)
        else:
            seconds[name] += cost
            computations[name] += 1
    yield "\nEstimated cost, projected from counts of steps and without compiling:"
    if len(backlog.runs) < len(plan.runs):
        yield f"  {count(len(plan.runs) - len(backlog.runs), 'run')} already in the store"
    for name, dear in too_dear.items():
        line = f"  {name}: {count(computations[name], 'computation')}, {duration(seconds[name])} of CPU"
        yield line + (
            f"; {len(dear):,} likely over budget, at up to {duration(max(dear))} each" if dear else ""
        )
    yield f"  total: {duration(sum(seconds.values()))} of CPU"
