"""`Ensemble`: the automatic model and its plausible runners-up, with weights, ready to fit."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from copar_bayes import errors
from copar_bayes._utils.display import Immutable
from copar_bayes._utils.types import Seed, Table
from copar_bayes.automatic.members import choose_members
from copar_bayes.ensembles.differences import differences
from copar_bayes.ensembles.each import DistinctWarnings, as_weights
from copar_bayes.ensembles.sampling import with_share_of_draws
from copar_bayes.ensembles.stack import Stack, fitted_stack
from copar_bayes.fit import Fit
from copar_bayes.inference.methods import check_method
from copar_bayes.model import CoparModel, Seasons, automatic_request
from copar_bayes.specification.choices import Specification
from copar_bayes.specification.description import span
from copar_bayes.specification.options import Options
from copar_bayes.specification.request import Request, Search


class Ensemble(Immutable):
    """The model that `CoparModel.auto` would choose and its plausible runners-up, as a few whole models with weights.

    The repr shows the weights, and how the members differ. A backtest chooses both again from each refit's rows.

    Parameters
    ----------
    data, exog
        As for `CoparModel`.
    seasonality : "auto", str, number, list, dict or None
        As for `CoparModel`. By default the seasons are found from the data.
    **options
        Any other option of `CoparModel`, which every member then has as given. Columns left out of a dict are still
        chosen.

    Examples
    --------
    >>> ensemble = cb.Ensemble(cb.datasets.us_macro(levels=True)[["gdp", "unemployment"]])
    >>> stack = ensemble.fit("map", progressbar=False)
    >>> stack.forecast(8, random_seed=1, progressbar=False).draws.shape
    (4000, 8, 2)
    """

    _models: dict[Hashable, CoparModel]
    _weights: dict[Hashable, float]
    _one_model = "ensemble.models[name]"

    def __init__(
        self, data: Table, *, seasonality: Seasons | None = "auto", exog: Table | None = None, **options: Any
    ) -> None:
        with DistinctWarnings():
            self._choose(automatic_request("Ensemble", data, seasonality=seasonality, exog=exog, **options))

    @classmethod
    def _of(cls, asked: Options) -> Ensemble:
        return cls.__new__(cls)._choose(asked)

    def _choose(self, asked: Options) -> Self:
        members = dict(enumerate(choose_members(asked)))
        models = {name: CoparModel._of(_answering(asked, one.spec)) for name, one in members.items()}
        return self._set(_models=models, _weights={name: float(one.weight) for name, one in members.items()})

    @property
    def models(self) -> dict[Hashable, CoparModel]:
        """The members by name. The names are 0, 1, ..., from the heaviest to the lightest."""
        return dict(self._models)

    @property
    def weights(self) -> pd.Series:
        """The weight of each member, by name. They add up to one."""
        return as_weights(self._weights)

    @property
    def data(self) -> pd.DataFrame:
        """The checked data, in time order."""
        return self._models[0].data

    def fit(self, method: str = "nuts", *, random_seed: Seed = None, progressbar: bool = True, **options: Any) -> Stack:
        """Estimate every member. The weights stay as they are, whatever the method.

        A member that did not converge is named in a warning. So is one that cannot be fitted, and it is left out.

        Parameters
        ----------
        method, random_seed, progressbar
            As for `CoparModel.fit`.
        **options
            As for `CoparModel.fit`, for each member, except that the members share the ``draws`` of each chain. Each
            takes the part that its weight is, and at least a fifth.

        Returns
        -------
        Stack

        Examples
        --------
        >>> ensemble = cb.Ensemble(cb.datasets.us_macro(levels=True)["gdp"], seasonality=None)
        >>> ensemble.fit("map", progressbar=False).weights.equals(ensemble.weights)
        True
        """
        for model in self._models.values():
            check_method(model._spec, method, options)
        rng = errors.generator(random_seed)

        def fit(name: Hashable) -> Fit:
            own = with_share_of_draws(options, self._weights[name]) if method == "nuts" else options
            return self._models[name].fit(method, random_seed=rng, progressbar=progressbar, **own)

        return fitted_stack(fit, self._weights, of_ensemble=True)

    def _parts(self) -> list[str | pd.DataFrame]:
        specs = {name: model._spec for name, model in self._models.items()}
        return [
            f"Ensemble of {len(specs)} model{'s' * (len(specs) > 1)} for {span(specs[0].data)}",
            differences(specs, self._weights),
            "models[0] shows the heaviest in full",
        ]

    if not TYPE_CHECKING:  # or a type checker would accept any name

        def __getattr__(self, name: str) -> Any:
            hint = f" Each member has its own: use ensemble.models[name].{name}." * (name in dir(CoparModel))
            raise AttributeError(f"An Ensemble has no attribute {name!r}.{hint}")


def _answering(asked: Options, spec: Specification) -> Specification:
    """A member that remembers the whole request, so that a backtest can choose again from a fit that was saved."""
    if not isinstance(asked, Request):
        return spec
    return spec.replace(search=spec.search._replace(request=asked) if spec.search else Search(asked, ()))
