"""How often a fit's 95% intervals cover the true values, on simulated curves with 3% of noise.

python -m benchmarks.accuracy.fit_survey [--trials 40] [--unstated]
"""

import argparse
import warnings

import numpy as np

import fastrbs as rbs
from tests.fitting.bench import BOUNDS, TRUTH, curves, trial


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--unstated", action="store_true", help="give the fit no errors, so that it estimates them")
    given = parser.parse_args()

    exact, misses, notes = curves(), [], 0
    warnings.simplefilter("ignore", rbs.errors.FastrbsWarning)  # they are counted instead
    for seed in range(given.trials):
        link, measured = trial(exact, seed)
        if given.unstated:
            del measured["output_power_error"]
        result = rbs.fit(link, measured, BOUNDS, progress=False)
        misses.append([(result.values[name] - TRUTH[name]) / result.errors[name] for name in TRUTH])
        notes += bool(result.notes)
        print(seed, "off by", np.round(misses[-1], 2), "standard errors", *result.notes, flush=True)

    covered = np.abs(misses) < 1.96
    for name, count, spread in zip(TRUTH, covered.sum(axis=0), np.sqrt(np.mean(np.square(misses), 0)), strict=True):
        print(f"{name}: covered in {count} of {given.trials}; the misses have an rms of {spread:.2f} standard errors")
    print(f"all three covered in {covered.all(axis=1).sum()}; {notes} fits gave a warning")


if __name__ == "__main__":
    main()
