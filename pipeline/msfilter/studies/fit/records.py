"""What a fit's store holds, kept in memory too, as the stages read and add to it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from msfilter.store.arrays import dims
from msfilter.store.writer import Place, Writer
from msfilter_core.inference.search import Mode
from msfilter_core.inference.target import Gaussian


class Records:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._values: dict[str, np.ndarray] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._writer.arrays

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._values:
            self._values[name] = self._writer.arrays[name][...]
        return self._values[name]

    def add(self, group: str, place: Place, values: Mapping[str, Any]) -> None:
        named = {f"{group}/{name}": value for name, value in values.items()}
        for name, value in named.items():
            self[name][tuple(place.get(dim, slice(None)) for dim in dims(self._writer.arrays[name]))] = value
        self._writer.stage(place, named)

    @property
    def attributes(self) -> dict[str, Any]:
        return self._writer.arrays.attributes

    def set_attributes(self, **attributes: Any) -> None:
        if any(self.attributes[name] != value for name, value in attributes.items()):
            with self._writer.changing() as arrays:
                arrays.attributes.update(attributes)

    @property
    def chains(self) -> range:
        return range(len(self["sampler/done"]))

    def mode(self, chain: int) -> Mode:
        mean, covariance, log_mass, particles = (
            self[f"search/{name}"][chain] for name in ("mean", "covariance", "log_mass", "particles")
        )
        return Mode(Gaussian(mean, covariance), float(log_mass), int(particles))

    def note_failure(self, chain: int, failure: str) -> None:
        if failure and not self["sampler/failure"][chain]:
            self.add("sampler", {"chain": chain}, {"failure": failure})

    @property
    def first_failure(self) -> str:
        return next((str(text) for text in self["sampler/failure"] if text), "")
