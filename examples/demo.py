"""The README's first example: forecast US output, prices and unemployment from their published levels."""

import copar_bayes as cb

data = cb.datasets.us_macro(levels=True)
model = cb.CoparModel.auto(data)
fit = model.fit(random_seed=1)
forecast = fit.forecast(8, random_seed=1)
print(forecast.summary())
axes = forecast.plot()

axes[0].figure.savefig("forecast.png", dpi=110)
print(f"\n{model}\n\nThe fan chart is in forecast.png")
