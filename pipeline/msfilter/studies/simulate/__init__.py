"""`msfilter simulate`: paths and observations of a model, without filtering."""

from msfilter.config.keys import CLUSTER_KEYS, FILTER_KEYS, INPUT_KEYS, MODEL_KEYS, SIMULATED_KEYS, Key, path
from msfilter.studies.base import Command
from msfilter_core.settings import whole

MAX_PATHS = 10_000_000

COMMAND = Command(
    name="simulate",
    purpose="store and draw paths and observations of a model, without filtering",
    example="msfilter simulate model=enzyme paths=20 csv=counts.csv",
    keys={
        **MODEL_KEYS,
        **FILTER_KEYS,
        **SIMULATED_KEYS,
        **INPUT_KEYS,
        "paths": Key("the number of paths", 1, whole(1, MAX_PATHS)),
        "csv": Key("a file for the first path's observations", None, path),
        **CLUSTER_KEYS,
        "store": Key("the Zarr store; by default outputs/<experiment or model>_paths.zarr", None, path),
    },
    content="simulation",
    needs_workers=lambda request: False,
)
