"""What the tests of `fit` share: a model that needs no compiling, and a comparison of stores."""

import numpy as np

import msfilter

# A random walk with a drift. It logs a dot for each filter, and blows up at a drift over `cliff`.
DRIFT = """\
import numpy as np

from msfilter_core import BlackBox


def advance(state, t, dt, rng, p):
    if t == 0:
        with open("filters.log", "a") as log:
            log.write(".")
    moved = state + p["drift"] * dt + p["step"] * dt**0.5 * rng.normal(size=state.shape)
    return np.where(p["drift"] > p["cliff"], np.nan, moved)


model = BlackBox(
    advance,
    variables=["x"],
    slow=["x"],
    prior={"x": "normal(start, 0.5)"},
    observe={"z": "normal(x, 1)"},
    parameters={"drift": 0.2, "start": 0, "step": 0.5, "cliff": 100, "unused": 1},
    priors={"drift": "normal(0, 1)"},
    settings={"macro_step": 10},
    array_parameters=True,
)
"""
TABLE = "time,z\n1,0.3\n2,\n3,1.4\n"
SMALL = {
    "model": "drift.py:model",
    "observations": {"file": "drift.csv"},
    "chains": 2,
    "draws": 40,
    "warmup": 20,
}
SMALL_ARGUMENTS = ["model=drift.py:model", "observations.file=drift.csv", "chains=2", "draws=40", "warmup=20"]


def write_inputs(folder):
    (folder / "drift.py").write_text(DRIFT)
    (folder / "drift.csv").write_text(TABLE)


def assert_same_fit(ours, theirs):
    """Bit for bit, in every array of every group, and in what was concluded from them."""
    ours, theirs = (one if hasattr(one, "groups") else msfilter.open_store(one) for one in (ours, theirs))
    assert set(ours.children) == set(theirs.children)
    for group in ours.children:
        assert set(ours[group].variables) == set(theirs[group].variables)
        for name, variable in ours[group].variables.items():
            np.testing.assert_array_equal(variable, theirs[group][name], err_msg=f"{group}/{name}")
    for name in ("warnings", "notes", "concluded"):
        assert ours.attrs[name] == theirs.attrs[name]
