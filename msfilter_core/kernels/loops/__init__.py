"""Hand-written loops. They are never imported: their text becomes part of a program.

Most follow a model's generated functions, and `generated.pyi` lists what they may expect to find. Those of
`FILTER_LOOPS` know no model, and so are compiled once for all. `simd/convention.py` describes a kernel.
"""

from pathlib import Path

FILTER_LOOPS = ("calls", "resampling", "weighing", "series")


def loop_source(*loops: str) -> str:
    return "\n\n".join(Path(__file__).with_name(f"{loop}.py").read_text("utf-8") for loop in loops)
