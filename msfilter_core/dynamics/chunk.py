"""A chunk of particles, and its weights."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields

import numpy as np

from msfilter_core.data import Array
from msfilter_core.errors import FilterError
from msfilter_core.kernels import FAULTY, LANES, LOST, REJECTED, STATUS, WORK
from msfilter_core.kernels.calls import Call
from msfilter_core.streams import Stream

Observed = Mapping[str, float]
"""A value for every observed name; NaN where it is missing."""


@dataclass
class Weights:
    """For each particle: the log of its mean density, and each quantity's mean and variance under it."""

    log_weight: Array
    mean: Array  # quantities x particles
    var: Array
    unmixed: Array | None = None  # fast variables x particles: the share of variance between a burst's parts
    drawn: Array | None = None  # a state of the burst, drawn by weight. None if the particle's own is one

    def arrays(self) -> list[Array | None]:
        return [getattr(self, one.name) for one in fields(Weights)]


@dataclass(frozen=True)
class WeightRows:
    """Where a kernel's `out` holds the weights. Row 0 is the log weight, and the means follow."""

    quantities: int
    var: int
    unmixed: int = 0  # the drawn state follows these
    fast: int = 0

    def read(self, out: Array) -> Weights:
        weights = Weights(out[0], out[1 : 1 + self.quantities], out[self.var : self.var + self.quantities])
        if self.fast:
            weights.unmixed, weights.drawn = np.split(out[self.unmixed :], [self.fast])
        return weights


@dataclass(frozen=True)
class Fault:
    """A kernel's call that left some particles unable to go on, with all that it takes to repeat it."""

    call: Call
    stream: Stream
    first: int
    before: Array
    after: Array
    faulty: np.ndarray
    out: Array


Explain = Callable[[Fault], FilterError]


@dataclass
class Chunk:
    """Neighbouring particles on their way through one interval.

    `states` is variables x particles, padded to whole blocks with copies that are dropped afterwards.
    """

    states: Array
    stream: Stream
    first: int = 0  # the index of its first particle among all

    count: int = field(init=False)
    work: Array = field(init=False)  # steps or events of each particle
    lost: np.ndarray = field(init=False)  # particles that passed the limit on events
    rejected: np.ndarray = field(init=False)  # particles that passed a bound, and get no weight
    allowance: float = field(init=False, default=0.0)  # that limit so far, when it is set from the rates

    def __post_init__(self) -> None:
        self.count = self.states.shape[1]
        padded = np.minimum(np.arange(-(-self.count // LANES) * LANES), self.count - 1)
        self.states = np.take(self.states, padded, axis=1)
        self.work = np.zeros(len(padded))
        self.lost, self.rejected = np.zeros((2, len(padded)), bool)
        self._streams_used = 0

    def fresh_stream(self) -> Stream:
        """Ask equally often in every chunk, whatever its particles do, or results will depend on chunking."""
        self._streams_used += 1
        return self.stream.child(self._streams_used)

    def uniforms(self) -> Array:
        """Fresh uniforms, 2 x particles, that do not depend on how particles are chunked."""
        return self.fresh_stream().uniforms(self.first, self.states.shape[1])

    def normals(self) -> Array:
        """A fresh standard normal for each particle."""
        radius, angle = self.uniforms()
        return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)

    def tallies(self) -> Array:
        """Work and status, as kernels take them."""
        tallies = np.empty((3, len(self.work)))
        tallies[WORK], tallies[STATUS] = self.work, np.where(self.lost, LOST, REJECTED * self.rejected)
        return tallies

    # A Tape stands in for a chunk in the three methods below.

    def run(self, call: Call, explain: Explain) -> Array:
        """Call a kernel on these particles, and return its `out`."""
        self.states = np.ascontiguousarray(self.states, dtype=float)
        before, stream, tallies = self.states.copy(), self.fresh_stream(), self.tallies()
        sound, out = call.run(self.states, tallies, stream, self.first)
        status = tallies[STATUS]
        if not sound:
            faulty = (status == FAULTY) | ~np.isfinite(self.states).all(axis=0)
            raise explain(Fault(call, stream, self.first, before, self.states, faulty, out))
        self.work, self.lost, self.rejected = tallies[WORK], status == LOST, status == REJECTED
        return out

    def weigh(self, call: Call, rows: WeightRows, explain: Explain) -> Weights:
        """Call a kernel whose `out` holds weights."""
        return rows.read(self.run(call, explain))

    def depends_on(self, parameters: Collection[str]) -> None:
        """An operation says here if Python read these parameters to choose its calls, or their arguments."""
