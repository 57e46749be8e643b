"""The time of a gradient with all states moving, in this checkout over that in another, in one run.

    git worktree add ../release COMMIT
    python benchmarks/against_release.py ../release

Each checkout has a process of its own. They take turns, so that both meet the same load on the machine.
"""

import os
import subprocess
import sys
import time
import timeit
import warnings
from pathlib import Path

import numpy as np

# Series, rows, transform and pair copulas.
CASES = [
    (1, 200, None, "gaussian"),
    (1, 1000, None, "gaussian"),
    (3, 200, "log_diff", "gaussian"),
    (3, 1000, None, "gaussian"),
    (3, 1000, "log", "student_t"),
    (10, 2000, "diff", "independence"),
    (2, 100_000, None, "gaussian"),
]


def serve() -> None:
    """Answer each line, which has the number of a case, with the time of one gradient."""
    import copar_bayes as cb

    warnings.simplefilter("ignore")
    problems = {}
    for line in sys.stdin:
        series, rows, transform, copulas = CASES[int(line)]
        if line not in problems:
            y = np.exp(0.1 * np.random.default_rng(0).standard_t(8, (rows, series)))
            options = {"transform": transform, "dynamic": ["level", "season", "scale"], "seasonality": 12}
            problems[line] = cb.CoparModel(y, margins="student_t", copulas=copulas, **options)._problem()
        density, number = problems[line].density, max(50_000 // (series * rows), 1)
        point = density.space.standardise(problems[line].start)
        seconds = timeit.timeit(lambda f=density, x=point: f(x, "nuts"), timer=time.process_time, number=number)
        print(seconds / number, flush=True)


def ask(worker: subprocess.Popen, case: int) -> float:
    print(case, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def compare(other: Path) -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [
        subprocess.Popen([sys.executable, __file__], env=os.environ | {"PYTHONPATH": str(folder)}, **pipes)
        for folder in (Path(__file__).parents[1], other)
    ]
    print("| series | rows | transform | copulas | ratio |\n|---|---|---|---|---|")
    for case, description in enumerate(CASES):
        here, there = np.min([[ask(worker, case) for worker in workers] for _ in range(25)], axis=0)
        print("|", " | ".join(map(str, description)), f"| {here / there:.2f} |", flush=True)
    for worker in workers:
        worker.communicate()


if __name__ == "__main__":
    compare(Path(sys.argv[1])) if sys.argv[1:] else serve()
