"""The multiscale integrator of an SDE (E, Liu and Vanden-Eijnden): a burst for each step of the slow part."""

from collections.abc import Mapping

from msfilter_core.dynamics.chunk import Chunk
from msfilter_core.dynamics.schemes.base import Scheme
from msfilter_core.dynamics.schemes.stretches import stretches
from msfilter_core.kernels.simd.timetable import INSIDE


class MultiscaleIntegrator(Scheme):
    kinds = ("sde",)

    def reads(self) -> Mapping[str, tuple[str, ...]]:
        own = ("macro_step", "M_drift", "warm_start", "drift_estimate", "burn_in")
        return {"evolve_averaged": ("micro_step", "integrator", "increments", *own)}

    def orders(self) -> Mapping[str, int]:
        return {"macro_step": 1, "micro_step": 1}

    def longest_step(self) -> float:
        return float(self.settings.macro_step)

    def evolve_averaged(self, chunk: Chunk, start: float, end: float) -> None:
        settings, length, stepper = self.settings, int(self.settings.M_drift), self.dynamics.scheme("relax")
        if settings.drift_estimate == "endpoint":
            discarded, averaged = length - 1, 1
        else:  # a warm burst starts in equilibrium, but for the one step that the slow variables took
            discarded, averaged = 0 if settings.warm_start else round(settings.burn_in * length), length
        burst: dict[str, float] = {
            "discarded": discarded,
            "averaged": averaged,
            "warm_start": settings.warm_start,
        }
        burst["micro_step"] = float(settings.micro_step)
        for stretch in stretches(self.model, chunk, start, end, self.longest_step()):
            # After a jump in their terms, the fast variables must settle anew.
            within = stretch["t"] + INSIDE * stretch["duration"] / stretch["steps"]
            stepper.relax(chunk, within, round(settings.burn_in * length))
            stepper.run(chunk, stepper.frozen_program(), "multiscale", **stretch, **burst)
