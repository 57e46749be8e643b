"""Default NUTS fits of the demo and of the paper's three data sets.

python benchmarks/convergence.py DATA_DIR [SEED ...]
"""

import sys
from pathlib import Path

import copar_bayes as cb


def models(folder: Path) -> dict[str, cb.CoparModel]:
    bonds = cb.read_series(folder / "fama_bonds.csv")[:584]
    macro = cb.read_series(folder / "us_macro.csv")[:393]
    load = cb.read_series(folder / "aus_electricity_deseasonalised.csv")[:635]
    return {
        "demo": cb.CoparModel(cb.datasets.us_macro(), 2, margins="skew_normal"),
        "bonds M12, M24": cb.CoparModel(bonds, 3, margins="hyperbolic"),
        "bonds M24, M12": cb.CoparModel(bonds[["M24", "M12"]], 3, margins="hyperbolic"),
        "macro MKT, INF": cb.CoparModel(macro[["MKT", "INF"]], 2, margins="skew_normal"),
        "macro RRF, INF": cb.CoparModel(macro[["RRF", "INF"]], 2, margins="skew_normal"),
        "electricity QLD, NSW": cb.CoparModel(load[["QLD", "NSW"]], 2, margins="skew_normal"),
    }


def main(folder: Path, seeds: list[int]) -> None:
    print("| model | seed | largest R-hat | smallest bulk ESS | divergent of 4,000 |\n" + "|---" * 5 + "|")
    for name, model in models(folder).items():
        for seed in seeds:
            fit = model.fit(random_seed=seed, progressbar=False)
            table = fit.summary()
            divergent = int(fit.idata["sample_stats"]["diverging"].sum())
            mixing = f"{table['r_hat'].max():.3f} | {table['ess_bulk'].min():,.0f}"
            print(f"| {name} | {seed} | {mixing} | {divergent} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), [int(seed) for seed in sys.argv[2:]] or [1])
