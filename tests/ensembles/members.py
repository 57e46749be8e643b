"""Ensembles whose members are known, so that the tests of the mechanics do not depend on how members are chosen."""

from unittest import mock

import numpy as np
import pandas as pd

import copar_bayes as cb
from copar_bayes.automatic.choice import choose
from copar_bayes.automatic.members import Member
from tests.simulated import var

DATA = (var([[0.4, 0.0], [0.4, 0.2]], 130, 0, 0.3) + [9, 0]).set_axis(pd.date_range("2001", periods=130, freq="MS"))
EXOG = pd.DataFrame({"w": np.random.default_rng(1).normal(size=140)}, pd.date_range("2001", periods=140, freq="MS"))
PLAIN = {"seasonality": None, "order": 1, "margins": "normal", "copulas": "gaussian", "dynamic": None}
PLAIN |= {"vary_scale": False, "dependence": "fixed"}
QUIET = {"random_seed": 1, "progressbar": False}


def three(asked):
    """Members that differ in transform, first row and regressors."""
    seasonal = asked.replace(regressors=asked.regressors.with_options(trend=1, seasonality=4))
    kinds = (asked, None, 0.6), (seasonal, "log", 0.3), (asked, "diff", 0.1)
    return tuple(Member(choose(own.replace(transforms=(first, None))), weight) for own, first, weight in kinds)


def with_members(members=three):
    return mock.patch("copar_bayes.ensembles.ensemble.choose_members", members)


def ensemble_of(data, **options):
    with with_members():
        return cb.Ensemble(data, **PLAIN | options)
