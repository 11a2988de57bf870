import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc
from dyncal_pymc.screening.screen import screen
from dyncal_pymc.screening.timing import far_from_standards

from fixtures.records import CASES, from_text

OVERLOAD = pd.read_csv(CASES / "overload.csv")
SOUND = OVERLOAD[OVERLOAD.y < 1e30]


@pytest.mark.parametrize("value", [9.9e37, 1e300, -1e300, 1e9])
def test_an_absurd_reading_is_named_and_changes_no_result(value):
    fit = dc.calibrate(OVERLOAD.assign(y=OVERLOAD.y.where(OVERLOAD.y < 1e30, value)), dc.Spec("linear"), "static")
    assert [finding.rows for finding in fit.findings if finding.code == "absurd"] == [(16,)]
    pd.testing.assert_frame_equal(fit.unknowns(), dc.calibrate(SOUND, dc.Spec("linear"), "static").unknowns())


@pytest.mark.parametrize("method", ["static", "nuts"])
@pytest.mark.parametrize("value", [9.9e37, -1e300])
def test_an_absurd_unknown_is_flagged_and_changes_no_other_result(value, method):
    def table(rows):
        return dc.calibrate(rows, dc.Spec.paper("linear"), method, seed=1).unknowns().set_index("sample")

    found = table(pd.concat([SOUND, pd.DataFrame({"time": [2], "y": value, "sample": "over"})]))
    assert found.flag["over"] == "no_root"
    expected = table(SOUND)
    assert (abs(found.drop("over").estimate - expected.estimate) < 0.2 * expected.sd).all()


def test_a_span_is_not_absurd_beside_blanks_that_read_next_to_nothing():
    data = from_text("x,y\n0,0.001\n0,0.002\n0,0.0015\n500,500.3")
    assert not screen(data, dc.Spec("linear")).findings


@pytest.mark.parametrize("fields", [{"y_floor": 1000}, {"y_ceiling": 1}, {"breaks": range(5000)}])
def test_a_limit_beyond_every_reading_or_far_too_many_breaks_are_refused(fields):
    with pytest.raises(dc.DataError, match=r"every reading|5,000 breaks"):
        dc.calibrate(SOUND, dc.Spec("linear", **fields))


def test_an_unknown_is_far_after_ten_usual_gaps():
    later = pd.DataFrame({"time": [14.0, 16, -11], "y": 50.0, "sample": ["near", "late", "early"]})
    data = dc.read(pd.concat([SOUND.dropna(subset="x"), later]))
    assert set(data.unknowns["sample"][far_from_standards(data, data.standards)]) == {"late", "early"}
    by_least_squares = dc.calibrate(data, dc.Spec("linear"), "static").unknowns()
    assert set(by_least_squares.query("flag == 'far_from_standards'")["sample"]) == {"late", "early"}


def test_limits_on_log_axes_use_the_blanks_and_fall_as_those_get_cleaner():
    x = np.repeat([1.0, 10, 100, 1000], 4)
    y = 5 * x * np.tile([0.98, 1.02, 0.99, 1.01], 4)

    def limits(blanks):
        table = pd.DataFrame({"x": [*x, *[0] * len(blanks)], "y": [*y, *blanks]})
        return dc.calibrate(table, dc.Spec("linear", log_x=True, log_y=True), "static").limits(overall=True).iloc[0]

    dirty, clean, none = limits([1.0, 1.5, 2.0]), limits([0.1, 0.15, 0.2]), limits([])
    # The blanks read as 0.3 ± 0.1, and Student's t has two degrees of freedom.
    assert dirty.critical_value == pytest.approx(0.3 + 2.92 * 0.1 * (4 / 3) ** 0.5, rel=0.01)
    assert clean.detection_limit < dirty.detection_limit <= dirty.quantification_limit
    assert 0 < none.critical_value < none.detection_limit < none.quantification_limit < 1
    assert (dirty.flag, none.flag) == ("", "extrapolated")
