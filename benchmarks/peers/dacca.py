"""pypomp's own filter for cholera in Dacca.

Run as `python dacca.py FOLDER PARTICLES RUNS`. It saves pypomp's data and inputs in the folder, and prints
the CPU seconds and the log-likelihood of each run, without compiling.
"""

import json
import sys
import time
from pathlib import Path

import jax
import pypomp

folder, particles, runs = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
model = pypomp.models.dacca()
model.ys.rename_axis("time").to_csv(folder / "deaths.csv")
inputs = model.covars.rename(columns=lambda column: column.replace("seas", "seas_"))
inputs.rename_axis("time").to_csv(folder / "inputs.csv")

seconds, answers = [], []
for seed in range(1 + runs):
    began = time.process_time()
    model.pfilter(particles, key=jax.random.key(seed))
    answers.append(float(model.results()["logLik"].iloc[0]))
    seconds.append(time.process_time() - began)
print(json.dumps({"seconds": seconds[1:], "answers": answers, "version": pypomp.__version__}))
