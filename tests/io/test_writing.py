import csv

import pandas as pd

from copar_bayes.io.tables.reading import read_series
from copar_bayes.io.tables.writing import write_csv


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    index = pd.MultiIndex.from_tuples([(-1, "=1+1"), (2, "é\r=2")], names=["time", "@series"])
    frame = pd.DataFrame({"+mean": [-0.5, 1e-300], "note": [" -x", "plain"]}, index)
    before = frame.copy()
    write_csv(frame, tmp_path / "a.csv")
    with open(tmp_path / "a.csv", encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [
            ["time", "'@series", "'+mean", "note"],
            ["-1", "'=1+1", "-0.5", "' -x"],
            ["2", "é\r=2", "1e-300", "plain"],
        ]
    pd.testing.assert_frame_equal(frame, before)


def test_a_written_table_reads_back(tmp_path):
    frame = pd.DataFrame({"=a": [0.1, -1 / 3, 2.0]}, pd.period_range("2020Q1", periods=3, freq="Q", name="date"))
    write_csv(frame, tmp_path / "a.csv")
    back = read_series(tmp_path / "a.csv")
    pd.testing.assert_frame_equal(back.to_period("Q"), frame, check_exact=True)
