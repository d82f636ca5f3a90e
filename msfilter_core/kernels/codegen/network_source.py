"""Writes the functions that all programs of a reaction network share: its rates, firings, events and times.

Most take `(s, p, t, u)`: a block's state, the parameters, each lane's time, and what is given from outside.
That is the inputs, as `loops/timeline.py` lays them out, and then any exact averages.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence

from msfilter_core.formulas.tree import FALSE, TIME, Formula, apply, factors_of, name
from msfilter_core.kernels.codegen.source import Source
from msfilter_core.models.reaction import Reaction
from msfilter_core.models.reactions import ReactionNetwork
from msfilter_core.models.timing import sharply_switched

MAX_EVENT_ROUNDS = 100
EVERYWHERE = "splat(0.0) == 0.0"


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]


class NetworkSource(Source):
    model: ReactionNetwork

    def __init__(self, model: ReactionNetwork, moving: Collection[str], averages: Sequence[str] = ()) -> None:
        super().__init__(model, moving)
        lines = [f"@{part}_{key}" for key in model.inputs for part in ("value", "slope")]
        self.given = ["@read_at", *lines, *averages]
        self.locate("u", self.given)
        since = name(TIME) - name("@read_at")
        self._lines = {
            key: name(f"@value_{key}") + name(f"@slope_{key}") * since * (kind == "linear")
            for key, kind in model.inputs.items()
        }
        self.define(ROWS=len(model.variables) + len(model.events), GIVEN=len(self.given))

    def with_lines(self, formula: Formula) -> Formula:
        """With each input as a line in t."""
        return formula.substitute(self._lines)

    def set(self, formulas: Mapping[str, Formula]) -> list[str]:
        """Statements that give each target the value of its formula, in all lanes."""
        lines = self.assign(
            {key: self.with_lines(one) for key, one in formulas.items() if one.op != "number"}
        )
        return lines + [
            f"{key} = splat({one.value!r})" for key, one in formulas.items() if one.op == "number"
        ]

    def timeline(self, reactions: Sequence[Reaction]) -> None:
        """What `loops/timeline.py` needs, to follow these reactions and all events through time."""
        model, timing = self.model, self.model.timing(reactions)
        self.define(
            EVENTS=bool(model.events),
            SWITCHED=bool(timing.switches),
            SMOOTH=bool(timing.smooth),
            LINES=len(model.inputs),
            IS_STEP=tuple(kind == "step" for kind in model.inputs.values()) or (False,),
        )
        lines = self.set({f"switch{index}": time for index, time in enumerate(timing.switches)})
        for index in range(len(timing.switches)):
            lines.append(
                f"first = where((switch{index} > t) & (switch{index} < first), switch{index}, first)"
            )
        self.function("next_switch(s, p, t, u, first)", [*lines, "return first"])
        self._events()

    def _rates(
        self, reactions: Sequence[Reaction], rates: Sequence[Formula], unchecked: Collection[str]
    ) -> list[str]:
        """Statements that set a0, a1 and so on, and `sound` where none is negative or could overdraw."""
        lines = [*self.set({f"a{index}": rate for index, rate in enumerate(rates)}), f"sound = {EVERYWHERE}"]
        for index, reaction in enumerate(reactions):
            if reaction.exhausted != FALSE:
                empty = f"(a{index} != a{index}) & {self.render(reaction.exhausted)}"
                lines.append(f"a{index} = where({empty}, 0.0, a{index})")
            if not self._is_safe(reaction):
                lines.append(f"sound &= a{index} >= 0.0")
            if reaction.rate is not None:  # mass action is 0 whenever a reactant is short
                continue
            for species in (one for one in reaction.lowered if one not in unchecked):
                if reaction.size(species).value != -1 or name(species) not in factors_of(reaction.propensity):
                    enough = self.render(apply("le", -reaction.size(species), name(species)))
                    lines.append(f"sound &= (a{index} == 0.0) | {enough}")
        return lines

    def _is_safe(self, reaction: Reaction) -> bool:
        """Whether the model has checked its rate already."""
        checked = self.model.parameters.keys() - set(self.model.carried)
        return reaction.rate is not None and reaction.rate.names <= checked

    def cumulate(
        self,
        prefix: str,
        reactions: Sequence[Reaction],
        rates: Sequence[Formula],
        unchecked: Collection[str] = (),
    ) -> None:
        """`cumulate` writes running sums of the rates and says where all are sound; `fire` applies one."""
        lines = [*self._rates(reactions, rates, unchecked), "out[0] = 0.0"]
        lines += [f"out[{index + 1}] = out[{index}] + a{index}" for index in range(len(rates))]
        if unchecked or not all(map(self._is_safe, reactions)):
            lines.append(f"sound &= out[{len(rates)}] < inf")
        self.function(f"{prefix}cumulate(s, p, t, u, out)", [*lines, "return sound"])
        self.fire(prefix, reactions)

    def slow_propensities(self, rates: Sequence[Formula], unchecked: Collection[str] = ()) -> None:
        lines = self._rates(self.model.slow_reactions, rates, unchecked)
        lines += [f"out[{index}] = a{index}" for index in range(len(rates))]
        self.function("slow_propensities(s, p, t, u, out)", [*lines, "return sound"])

    def fire(self, prefix: str, reactions: Sequence[Reaction]) -> None:
        """A species' change is a staircase in `pick`, with a blend at each stair. Species may share one."""
        lines = []
        staircases: dict[tuple[str, ...], str] = {}
        for species in dict.fromkeys(one for reaction in reactions for one in reaction.change):
            sizes, scale = [reaction.size(species) for reaction in reactions], 1
            if not any(size.names for size in sizes):
                steps = [int(size.value) for size in sizes]
                scale = math.gcd(*steps) * (1 if next(filter(None, steps)) > 0 else -1)
            shape = (
                *(self.render(size / scale + 0.0) for size in sizes),
                "0.0",
            )  # past the last, nothing fires
            if shape not in staircases:
                staircases[shape] = change = f"change{len(staircases)}"
                lines.append(f"{change} = splat({shape[0]})")
                for index, (before, after) in enumerate(itertools.pairwise(shape), 1):
                    if before != after:
                        lines.append(f"{change} = where(pick < sums[{index}], {change}, {after})")
            lines.append(f"{self.places[species]} += {float(scale)} * {staircases[shape]}")
        self.function(f"{prefix}fire(s, p, sums, pick)", lines)
        count = len(reactions)
        self.define(**{f"{prefix.upper()}REACTIONS": count, f"{prefix.upper()}PARTIAL_SUMS": count + 1})

    def _events(self) -> None:
        """`settle` runs events until no trigger rises, and says where that left a sound state."""
        model = self.model
        memory = [f"s[{len(model.variables) + index}]" for index in range(len(model.events))]
        triggers = [self.render(self.with_lines(sharply_switched(event.trigger))) for event in model.events]
        body, assigned = [], []
        for index, trigger in enumerate(triggers):
            body.append(f"holds = {trigger}")
            body.append(f"rose{index} = holds & ({memory[index]} == 0.0)")
            body.append(f"{memory[index]} = where(holds, 1.0, 0.0)")
        body += [f"rising = {' | '.join(f'rose{index}' for index in range(len(memory)))}"]
        body += ["if not any_lane(rising):", "    break"]

        def values(index: int) -> list[str]:
            formulas = model.events[index].assignments.values()
            return self.set({f"value{index}_{k}": formula for k, formula in enumerate(formulas)})

        for index, event in enumerate(model.events):
            body += values(index) if event.values_from_trigger_time else []
        for index, event in enumerate(model.events):
            body += [] if event.values_from_trigger_time else values(index)
            body += [f"rose{index} &= {triggers[index]}"] * (not event.persistent)
            for k, target in enumerate(event.assignments):
                body.append(
                    f"{self.places[target]} = where(rose{index}, value{index}_{k}, {self.places[target]})"
                )
                assigned += [name(target)] * (target in model.species)
            # A trigger that this event undid may rise again in the next round.
            for other, trigger, row in zip(model.events, triggers, memory, strict=True):
                if other.trigger.uses(event.assignments):
                    body.append(f"{row} = where({trigger}, {row}, 0.0)")
        counts = [
            apply("eq", apply("abs", apply("floor", count)), count) for count in dict.fromkeys(assigned)
        ]
        loop = [f"for _ in range({MAX_EVENT_ROUNDS}):", *indented(body)] if model.events else []
        result = " & ".join(["~rising", *map(self.render, counts)])
        self.function("settle(s, p, t, u)", [f"rising = ~({EVERYWHERE})", *loop, f"return {result}"])
