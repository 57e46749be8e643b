"""How often a backtest's tests reject at the 5% level when they should not.

    PYTHONPATH=. python benchmarks/significance.py

The simulated forecasts are those of the tests, which check fewer cases.
"""

import warnings

import pandas as pd

import copar_bayes as cb
from tests.backtesting.test_significance import rivals
from tests.backtesting.test_tails import rejected

if __name__ == "__main__":
    warnings.simplefilter("ignore", cb.CoparWarning)
    equally_good = {
        (origins, step): (rivals(origins, 500, step).compare()["pvalue"] < 0.05).groupby("score").mean()
        for origins, step in [(200, 1), (200, 6), (40, 1), (40, 6)]
    }
    right = {case: rejected(*case, records=1000) for case in [(250, 0.01, 1), (1000, 0.01, 1), (1000, 0.025, 5)]}
    print(pd.DataFrame(equally_good).T.rename_axis(["origins", "step"]).to_string(), end="\n\n")
    print(pd.DataFrame(right).T.rename_axis(["origins", "q", "step"]).to_string())
