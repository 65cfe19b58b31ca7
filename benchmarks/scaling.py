"""Do one job on many rows in a process of its own, and print its seconds and peak memory as JSON. It needs Linux."""

import json
import re
import sys
import time
import warnings
from pathlib import Path

from common import TIMES, fleet

import llbayes as lb

# Fewer draws than the defaults, to keep the run short. Time grows with them; memory doesn't.
OPTIONS = {"bootstrap": {"draws": 50}, "lse-gpq": {"draws": 200}, "mle-gpq": {"draws": 50}}
OPTIONS |= {"bayes": {"draws": 50, "tune": 50, "chains": 2}}

if __name__ == "__main__":
    warnings.simplefilter("ignore", lb.LLBayesWarning)
    job, given = sys.argv[1:]
    if job == "read":
        reader, start = lb.read, time.perf_counter()
        reader(given)
    else:
        lb.fit(
            lb.LifeData(*fleet(30_000 if job != "bayes" else 50)), job, **OPTIONS.get(job, {})
        )  # imports and compiles
        columns, start = fleet(int(given)), time.perf_counter()
        lb.fit(lb.LifeData(*columns), job, seed=1, **OPTIONS.get(job, {})).reliability(TIMES)
    # Not getrusage, whose peak a process inherits from its parent.
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**10
    print(json.dumps({"seconds": time.perf_counter() - start, "megabytes": peak}))
