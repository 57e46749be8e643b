"""The files version_1.nc to version_5.nc stand for the files that users hold, so they are never to be written again.

The first is a NUTS fit (2 chains of 10 draws) of order 1 to 40 simulated quarters, with a covariate, a trend and one
gap. The second is a MAP fit of an automatic model to 60 simulated working days, with a transform and moving states.
The third is a MAP fit to 60 simulated months, with a covariate, extended by six more with one empty cell.
The fourth is a MAP fit of an automatic model to 150 simulated rows, with shared scales and a moving Clayton copula.
The fifth is a MAP stack of an ensemble for 120 simulated months, with a season that was found and error correction.
"""

import hashlib
import json
import shutil
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import copar_bayes as cb
from copar_bayes._utils import compat
from copar_bayes.io.fits import container

pytestmark = pytest.mark.filterwarnings("ignore:The default prior")
VERSION_1 = Path(__file__).with_name("version_1.nc")


@pytest.fixture
def path(tmp_path):
    return shutil.copy(VERSION_1, tmp_path / "fit.nc")


def rewrite(path, change):
    with h5py.File(path, "r+") as file:
        description = json.loads(file["copar_bayes/description"][...].tobytes())
        change(description)
        text = json.dumps(description).encode()
        del file["copar_bayes/description"]
        file["copar_bayes/description"] = np.frombuffer(text, np.uint8)
        file.attrs["description_sha256"] = np.bytes_(hashlib.sha256(text).hexdigest())


@pytest.mark.filterwarnings("ignore:The forecast of 7 goes below zero")
def test_version_1_loads_with_all_its_contents():
    plain, fit = az.from_netcdf(VERSION_1), cb.load(VERSION_1)  # ArviZ keeps the file open
    assert (fit.method, list(fit.data.columns)) == ("nuts", ["gdp $", 7])
    pd.testing.assert_index_equal(fit.data.index, pd.period_range("2001Q1", periods=40, freq="Q", name="quarter"))
    assert np.argwhere(fit.data.isna()).tolist() == [[5, 1]]
    assert fit.margins["family"].tolist() == ["skew_normal", "student_t"]
    assert fit.copulas["family"].to_dict() == {
        ("gdp $", 7, 0): "clayton_90",
        ("gdp $", "gdp $", 1): "student_t",
        ("gdp $", 7, 1): "independence",
        (7, "gdp $", 1): "frank",
        (7, 7, 1): "gumbel_180",
    }
    assert fit.coefficients.loc[7].index.tolist() == ["rate", "trend"]
    for name in ("posterior", "log_likelihood", "sample_stats"):  # most of these are computed again, not read
        xr.testing.assert_allclose(compat.group(fit.idata, name), compat.group(plain, name), rtol=1e-7)
    assert fit.forecast(2, exog=pd.DataFrame({"rate": [0.0, 1.0]})).draws.shape == (4000, 2, 2)


def test_version_2_loads_with_all_its_contents():
    fit = cb.load(VERSION_1.with_name("version_2.nc"))  # a changed log-likelihood would warn, and so fail
    spec = fit._estimate.problem.spec
    assert (fit.method, fit.data.shape, spec.skip) == ("map", (60, 2), 1)
    assert (spec.transforms, spec.dynamics) == (("log_diff", None), (("scale",), ("level", "season")))
    assert spec.moving[1][1].period == 5
    assert fit.copulas.loc[("price", "load", 0), "family"] == "bb1"
    assert {"order", "margins", "copulas"} <= set(spec.search.request.undecided)
    assert dict(spec.tau_sds)[1, 1, 1] == 0.05
    assert "copula" in set(fit.model.summary()["choice"])
    times = fit.forecast(4, draws=100, random_seed=1).draws.indexes["time"]
    assert [str(time) for time in times] == [f"2024-05-{day} 00:00:00+03:00" for day in (13, 15, 16, 19)]


def test_version_3_loads_with_its_later_rows():
    fit = cb.load(VERSION_1.with_name("version_3.nc"))
    assert (len(fit.data), len(fit._estimate.problem.spec.data)) == (66, 60)
    assert np.argwhere(fit.data.isna()).tolist() == [[63, 1]]
    forecast = fit.forecast(2, exog=pd.DataFrame({"rate": [0.0, 1.0]}), draws=200, random_seed=1)
    as_saved = [[75.51172177029582, 10.304539993132796], [79.99961759684459, 10.367374041676594]]
    np.testing.assert_allclose(forecast.draws.mean("sample"), as_saved, rtol=1e-8)


def test_version_4_loads_with_its_moving_dependence():
    fit = cb.load(VERSION_1.with_name("version_4.nc"))
    problem = fit._estimate.problem
    assert problem.process.movers == ((0, 1, 0),) and [own[0].others for own in problem.spec.moving] == [(1,), (0,)]
    assert len(problem.offsets) == 8
    assert fit.dependence().iloc[-1, 0] == pytest.approx(0.6635967338480571, rel=1e-8)
    as_saved = [[0.6373716061990927, 0.6629746960753797], [0.7482598647665385, 0.7414305536507038]]
    np.testing.assert_allclose(fit.forecast(2, draws=200, random_seed=1).draws.std("sample"), as_saved, rtol=1e-8)


def test_version_5_loads_with_its_members():
    stack = cb.load(VERSION_1.with_name("version_5.nc"))
    assert stack.weights.tolist() == [0.4, 0.2, 0.2, 0.2]
    spec = stack.fits[0].model._spec
    assert (spec.corrections, spec.regressors.periods, spec.shrunk) == (((0, 1),), (12,), True)
    as_saved = [[58.93697503346594, 62.487735845055106], [59.548287627112224, 61.722225404847265]]
    np.testing.assert_allclose(stack.forecast(2, draws=200, random_seed=1).draws.mean("sample"), as_saved, rtol=1e-8)


def test_version_6_loads_with_its_counts_and_bounds():
    fit = cb.load(VERSION_1.with_name("version_6.nc"))
    assert fit.margins["family"].tolist() == ["normal", "negative_binomial"]
    assert "bounds: rain (0, None)" in repr(fit.model)
    as_saved = [[0.6831634923750676, 4.46], [0.5658353055156133, 4.64]]
    np.testing.assert_allclose(fit.forecast(2, draws=200, random_seed=1).draws.mean("sample"), as_saved, rtol=1e-8)


def test_parameters_are_found_by_name_not_by_place(path):
    rewrite(path, lambda saved: saved["parameters"].sort(key=lambda one: one["variable"]))
    assert np.array_equal(cb.load(path)._estimate.values, cb.load(VERSION_1)._estimate.values)


def test_a_newer_file_is_refused(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = container.VERSION + 1
    with pytest.raises(ValueError, match=f"format version {container.VERSION + 1}.*Upgrade"):
        cb.load(path)


@pytest.mark.parametrize("kept", [0, 5, 8, 100, 20_000, -1])
def test_a_truncated_file_is_refused(path, kept):
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ValueError, match="fit.nc is .*truncated"):
        cb.load(path)


@pytest.mark.parametrize("name", ["posterior/tau", "observed_data/y", "copar_bayes/description", "copar_bayes/index"])
def test_one_changed_bit_is_found(path, name):
    with h5py.File(path) as file:
        place = file[name].id.get_offset()
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"damaged .{name} does not match its checksum"):
        cb.load(path)


def test_other_files_are_refused(path):
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="not a fit that Fit.save wrote"):
        cb.load(path)
    path.write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="not a saved fit"):
        cb.load(path)
    with pytest.raises(ValueError, match="not a file"):
        cb.load(path.parent)
    with pytest.raises(FileNotFoundError):
        cb.load(path.with_name("absent.nc"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda saved: saved.update(rows=10**9), "Too many rows: 1,000,000,000"),
        (lambda saved: saved.update(draws=10**9), "Too many posterior draws"),
        (lambda saved: saved.update(draws=11), "has the shape"),
        (lambda saved: saved.pop("copulas"), "damaged"),
        (lambda saved: saved.update(margins=5), "damaged"),
        (lambda saved: saved["parameters"].pop(), "not those of its model"),
        (lambda saved: saved["specification"].update(trend=2), "regressors are not those"),
        (lambda saved: saved["copulas"][0].update(family="tawn"), "copula 'tawn'.*Upgrade"),
        (lambda saved: saved["specification"]["priors"]["nu"].update(distribution="sample"), "Unknown distribution"),
    ],
)
def test_a_description_that_cannot_hold_is_refused(path, change, message):
    rewrite(path, change)
    with pytest.raises(ValueError, match=message):
        cb.load(path)


@pytest.mark.parametrize("kind", ["link", "compressed", "unwritten"])
def test_only_plain_arrays_inside_the_file_are_read(path, kind):
    other = shutil.copy(path, path.with_name("other.nc"))
    with h5py.File(path, "r+") as file:
        tau = file["posterior"].pop("tau")[...]
        if kind == "link":
            file["posterior/tau"] = h5py.ExternalLink(str(other), "posterior/tau")
        else:
            options = {"data": tau, "compression": "gzip"} if kind == "compressed" else {"shape": (10**10,)}
            file.create_dataset("posterior/tau", dtype=float, **options)
    with pytest.raises(ValueError, match="damaged .*posterior/tau"):
        cb.load(path)


def test_a_changed_likelihood_is_reported(path):
    rewrite(path, lambda saved: saved.update(first_log_likelihood=-1.0))
    with pytest.warns(cb.CoparWarning, match="log-likelihood of the saved fit was -1,"):
        cb.load(path)
