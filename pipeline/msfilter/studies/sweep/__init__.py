"""`msfilter sweep`: a grid of filters."""

from msfilter.config.keys import (
    EXECUTION_KEYS,
    FILTER_KEYS,
    INPUT_KEYS,
    MODEL_KEYS,
    OUTPUT_KEYS,
    SIMULATED_KEYS,
    TABLE_KEYS,
    Key,
    grid_size,
    names,
    path,
)
from msfilter.studies.base import Command
from msfilter_core.settings import flag, positive

COMMAND = Command(
    name="sweep",
    purpose="run filters over a grid, store them, sum them up and draw them; repeat it to resume",
    example="msfilter sweep model=double_well eps=1e-2,1e-3 M=100,1000 'replicate=range(8)'",
    keys={
        **MODEL_KEYS,
        **FILTER_KEYS,
        "estimators": Key("the estimators, as a,b; by default those that suit the model", None, names),
        **OUTPUT_KEYS,
        **TABLE_KEYS,
        **SIMULATED_KEYS,
        **INPUT_KEYS,
        "budget": Key("CPU seconds that one estimator may take in one run", None, positive),
        "recompute": Key(
            "replace the stored results that a later fix could change", False, flag, from_model=False
        ),
        **EXECUTION_KEYS,
        "store": Key("the Zarr store; by default outputs/<experiment or model>.zarr", None, path),
    },
    content="sweep",
    flags=("dry_run", "fail_fast", "multirun"),
    grid=True,
    resumes=True,
    needs_workers=lambda request: grid_size(request.grids) > 8,
)
