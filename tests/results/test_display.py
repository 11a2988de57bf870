import numpy as np
import pandas as pd
import pytest

from dyncal_pymc.results.display import as_text


@pytest.mark.parametrize(
    ("value", "sd", "shown"),
    [(10.0764, 0.14, "10.08"), (123456.0, 2300.0, "123500"), (1.23456e-9, 2e-12, "1.2346e-09"), (-0.001, 0.5, "0.00")],
)
def test_numbers_are_shown_to_the_second_digit_of_their_sd(value, sd, shown):
    assert as_text(pd.DataFrame([{"estimate": value, "sd": sd, "lower": 0, "upper": np.nan}])).estimate[0] == shown
