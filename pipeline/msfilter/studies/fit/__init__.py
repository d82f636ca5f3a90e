"""`msfilter fit`: parameters from data.

`plan` checks the request, `preparation` finds modes and tunes the filter, and `posterior` or `maximum` does
the rest. Each stage asks `records` what the store lacks, so the same code starts, resumes and extends a fit.
"""

from dataclasses import replace
from typing import Any

from msfilter.config.keys import (
    EXECUTION_KEYS,
    FILTER_KEYS,
    INPUT_KEYS,
    MODEL_KEYS,
    TABLE_KEYS,
    Key,
    as_given,
    names,
    path,
)
from msfilter.studies.base import Command
from msfilter_core.errors import InputError
from msfilter_core.settings import MAX_PARTICLES, choice, or_auto, whole


def _name(key: str, value: Any) -> str:
    if not isinstance(value, str) or "," in value:
        raise InputError(f"{key} takes one name, such as standard, or auto; not {str(value)[:60]!r}.")
    return value


COMMAND = Command(
    name="fit",
    purpose="estimate parameters from data, as a posterior or by maximum likelihood; repeat it to resume",
    example="msfilter fit model=enzyme observations.file=cells.csv 'priors.k_cat=lognormal(-2,1)'",
    keys={
        **MODEL_KEYS,
        "priors.NAME": Key("a law for a parameter to fit, or null to hold it fixed", None, as_given),
        "method": Key("pmmh for the posterior, or if2 for maximum likelihood", "pmmh", choice("pmmh", "if2")),
        "chains": Key("chains (4), or starts of if2 (8)", None, whole(1, 1000)),
        "draws": Key("pmmh: draws of each chain", 1000, whole(1, 10**6)),
        "warmup": Key("pmmh: iterations of each chain before its draws", "auto", or_auto(whole(0, 10**6))),
        "iterations": Key("if2: passes of each start", 100, whole(1, 10**5)),
        "profile": Key("if2: parameters to find intervals for, as a,b", None, names),
        "estimator": Key("the filter inside, or auto: the cheapest that is sound", "auto", _name),
        **FILTER_KEYS,
        "particles": Key("number of particles, or auto", "auto", or_auto(whole(1, MAX_PARTICLES))),
        "M": Key(FILTER_KEYS["M"].help, "auto", FILTER_KEYS["M"].read),
        **TABLE_KEYS,
        **INPUT_KEYS,
        **EXECUTION_KEYS,
        "chunk_size": replace(
            EXECUTION_KEYS["chunk_size"],
            help="series in a Dask task, or particles of if2; never changes a result",
        ),
        "store": Key("the Zarr store; by default outputs/<experiment or model>_fit.zarr", None, path),
    },
    content="fit",
    flags=("dry_run", "fail_fast"),
    resumes=True,
)
