"""A bad day, on which every reading of a run is off together. All the records are simulated."""

import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc

from fixtures.instruments import errors_in_sds, fitted, record
from fixtures.records import of_code

pytestmark = pytest.mark.slow

BAD_DAY = 12
TABLE = record(1, 20, gain=np.where(np.arange(20) == BAD_DAY, 0.8, 1))


@pytest.mark.parametrize("method", ["nuts", pytest.param("joint", marks=pytest.mark.slow)])
def test_a_bad_day_is_one_rare_run_and_leaves_the_other_days_narrow(method):
    fit = fitted(TABLE, dc.Spec("linear", run_outliers=True), method=method)
    weights = fit.idata.posterior.run_weight.median(("chain", "draw"))
    assert int(weights.argmin("calibration")) == BAD_DAY
    assert np.abs(errors_in_sds(fit, 40)).max() < 4
    # A reading on the known curve has an sd of 0.5.
    assert fit.unknowns().sd.median() < 0.9
    assert not of_code(fit, "outliers")


@pytest.mark.parametrize("method", ["nuts", "joint"])
def test_with_jumps_a_bad_days_unknown_is_still_read_on_that_day(method):
    fit = fitted(TABLE, method=method)
    assert np.abs(errors_in_sds(fit, 40)).max() < 4
    assert fit.unknowns().sd.max() < 1.5


def test_an_update_with_a_bad_day_that_the_user_admits_reads_its_unknown_on_that_day():
    fit = fitted(TABLE[TABLE.time < BAD_DAY]).update(TABLE[TABLE.time == BAD_DAY], admit=True)
    assert abs(errors_in_sds(fit, 40)[-1]) < 4
    assert fit.unknowns().sd.iloc[-1] < 1.5


def test_a_bad_day_of_one_instrument_is_not_anothers():
    fit = fitted(pd.concat([TABLE.assign(instrument="a"), record(2, 20).assign(instrument="b")], ignore_index=True))
    assert np.abs(errors_in_sds(fit, 40)).max() < 4
    assert fit.unknowns().sd.median() < 0.9


def test_one_bad_day_leaves_the_noise_its_light_tails():
    assert fitted(TABLE).idata.posterior.noise_df.median() > 5


def test_the_safeguards_come_with_the_adaptive_model_and_each_can_be_switched_off():
    assert dc.Spec.adaptive("quadratic").jumps
    assert dc.Spec.adaptive("quadratic", jumps=False).run_outliers
    assert not dc.Spec.adaptive("quadratic", run_outliers=True).jumps
    assert not dc.Spec.adaptive("quadratic", jumps=False, outliers=False).run_outliers
    assert not dc.Spec.adaptive("quadratic", jumps=True).run_outliers
    assert repr(dc.Spec.adaptive(rounding=False)) == "Spec.adaptive(rounding=False)"
