import os
import subprocess
import sys

SCRIPT = """
import sys
from msfilter_core import SDE, simulate
from msfilter_core.dynamics.base import Dynamics
model = SDE(parameters={"k": float(sys.argv[1])}, slow={"x": {"drift": "k", "initial": 0}})
print(round(simulate(model, [1]).states["x"][0, 0], 6), end=" ")
program = Dynamics(model, model.configure()).scheme("evolve").full_program()
print(sum(program.module.evolve.dispatcher.stats.cache_hits.values()))
"""


def run(cache, k):
    environment = {**os.environ, "MSFILTER_CACHE": str(cache)}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-c", SCRIPT, str(k)]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.strip()


def test_later_processes_reuse_a_kernel_for_any_parameters_and_survive_damage(tmp_path):
    assert run(tmp_path, 2) == "2.0 0"
    assert run(tmp_path, 3) == "3.0 1"
    (compiled,) = tmp_path.rglob("*evolve*.nbc")
    compiled.write_bytes(compiled.read_bytes()[:100])
    assert run(tmp_path, 4) == "4.0 0"
