"""Compiled SIMD loops.

`simd` has the building blocks. A program is a few small functions written from a model's formulas
(`codegen`), followed by hand-written loops that call them (`loops`). `cache` compiles it once and keeps it
on disk.
"""

LANES = 16
"""Particles in a block. Two 512-bit registers a variable: fewer leave the processor waiting, more spill."""

WORK, STATUS = 0, 1
"""The rows of a kernel's `tallies`: each particle's steps or events, and one of the codes below."""

SOUND, FAULTY, LOST, REJECTED = 0.0, 1.0, 2.0, 3.0
"""A faulty particle ends the run. One that passed the limit on events, or a bound, only gets no weight."""

STILL = -1.0
"""In place of a limit on work: the kernel moves nothing, draws nothing, and fills what rows `out` has."""
