"""Loads a model. It stands above `models` because `fast: auto` runs the kernels."""

import os

from msfilter_core.errors import Notice
from msfilter_core.models.base import Model
from msfilter_core.models.reactions import ReactionNetwork
from msfilter_core.reading import files


def load_model(source: str | os.PathLike[str] | Model) -> Model:
    """A built-in model by name, or one from a `.yaml` file, an SBML `.xml` file or `file.py:name`."""
    return files.load_model(source, _choose_fast)


def _choose_fast(model: ReactionNetwork) -> tuple[list[str], Notice]:
    from msfilter_core.tuning.fast_reactions import (
        choose_fast,  # Numba is slow to import, and seldom needed here
    )

    return choose_fast(model)
