"""Fit US growth, inflation and unemployment with NUTS, and forecast two years ahead."""

import copar_bayes as cb

model = cb.CoparModel(cb.datasets.us_macro(), order=2, margins="skew_normal")
print(model, "\n\nThe first run compiles the kernels, which takes about half a minute.\n", flush=True)

fit = model.fit(random_seed=1)
print(f"\n{fit}\n\nPosterior summary\n{fit.summary().round(3).to_string()}\n")

forecast = fit.forecast(8, random_seed=1)
print(forecast)
forecast.plot().flat[0].figure.savefig("forecast.png", dpi=110)
print("\nThe fan chart is in forecast.png")
