"""Time one job in a peer, inside the peers' own environment, and print the result as JSON."""

import json
import sys
import warnings

import numpy as np
from common import PUMPS, TIMES, fleet, measure

BOOTSTRAP_REPLICATES = 40


def surpyval_bounds(method: str, **options: int) -> dict:
    """Fit the pumps and bound R(t)."""
    from surpyval import LogLogistic

    def work(seed: int) -> np.ndarray:
        seeded = {"random_state": seed} if options else {}
        model = LogLogistic.fit(PUMPS, how="MPP" if method == "pivotal" else "MLE")
        return model.cb(TIMES, method=method, **options, **seeded).T

    return measure(work)


def surpyval_bayes() -> dict:
    """Integrate the pumps' posterior and bound R(t)."""
    from surpyval import LogLogistic

    return measure(lambda seed: LogLogistic.fit_bayes(PUMPS).cri(TIMES).T)


def large(peer: str) -> dict:
    """Fit 100,000 right-censored rows. SciPy gives no interval, so it is timed for the estimate alone."""
    time, event = fleet(100_000)

    def work(seed: int) -> np.ndarray:
        if peer == "surpyval":
            from surpyval import LogLogistic

            model = LogLogistic.fit(time, c=1 - event)
            model.cb(TIMES)
            return model.sf(TIMES)
        if peer == "lifelines":
            from lifelines import LogLogisticFitter

            return LogLogisticFitter().fit(time, event, timeline=TIMES).survival_function_.to_numpy()[:, 0]
        from scipy import stats

        fitted = stats.logistic.fit(stats.CensoredData.right_censored(np.log(time), event == 0))
        return stats.logistic.sf(np.log(TIMES), *fitted)

    return measure(work)


JOBS = {
    "wald": lambda: surpyval_bounds("wald"),
    "lr": lambda: surpyval_bounds("lr"),
    "pivotal": lambda: surpyval_bounds("pivotal", n_sim=10_000),
    "bootstrap": lambda: surpyval_bounds("bootstrap", n_boot=BOOTSTRAP_REPLICATES),
    "fit_bayes": surpyval_bayes,
    **{peer: lambda peer=peer: large(peer) for peer in ("surpyval", "lifelines", "scipy")},
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(JOBS[sys.argv[1]]()))
