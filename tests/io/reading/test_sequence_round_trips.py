"""A simulated sequence, written as a lab might export it, reads back as it was meant."""

import csv
import io
from datetime import datetime, timedelta
from typing import NamedTuple

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dyncal_pymc as dc

WORDS = [
    {"standard": "Standard", "unknown": "Unknown", "check": "QC", "rinse": "Rinse"},
    {"standard": "CAL", "unknown": "Sample", "check": "Quality Control", "rinse": "wash"},
    {"standard": "Eich", "unknown": "Probe", "check": "Kontrolle", "rinse": "Spülen"},
]
DILUTIONS = ["{}", "1/{}", "1:{}", "{}x"]


class Row(NamedTuple):
    kind: str
    value: int
    response: float | None
    dilution: int


ROWS = st.builds(
    Row,
    kind=st.sampled_from(["standard", "standard", "unknown", "unknown", "check", "rinse"]),
    value=st.integers(1, 99),
    response=st.none() | st.integers(1, 10**5).map(lambda number: number / 16 + 1 / 32),
    dilution=st.sampled_from([1, 1, 2, 10, 250]),
)
# Each day opens with two standards, so that it has a curve.
DAYS = st.lists(ROWS, max_size=8).map(lambda rows: [Row("standard", 100, 9.5, 1), Row("standard", 200, 19.5, 1), *rows])


class Style(NamedTuple):
    words: dict
    type_header: str
    has_results: bool
    code: str
    dilution_form: str
    separator: str


STYLES = st.builds(
    Style,
    st.sampled_from(WORDS),
    st.sampled_from(["Type", "Task", "Sample Type"]),
    st.booleans(),
    st.sampled_from(["-200", "ERR", "Undetermined", ""]),
    st.sampled_from(DILUTIONS),
    st.sampled_from([",", "\t", ";"]),
)


def moment(day, place):
    return datetime(2024, 3, 1) + timedelta(days=day, minutes=7 * place)


def export(day, rows, style):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=style.separator)
    writer.writerow(["Time", "Name", style.type_header, "Conc.", "Area", "Dil."])
    for place, row in enumerate(rows):
        result = f"{row.value + 0.12345:.5f}" if style.has_results else ""
        value = row.value if row.kind in ("standard", "check") else result
        response = style.code if row.response is None else row.response
        dilution = style.dilution_form.format(row.dilution) if row.kind != "standard" else ""
        writer.writerow([moment(day, place), f"{day}-{place}", style.words[row.kind], value, response, dilution])
    return io.StringIO(text.getvalue())


def as_meant(days):
    rows = [
        (moment(day, place), f"{day}-{place}", row) for day, rows in enumerate(days) for place, row in enumerate(rows)
    ]
    table = pd.DataFrame([(time, label, *row) for time, label, row in rows], columns=["time", "sample", *Row._fields])
    table = table[table.kind != "rinse"].reset_index(drop=True)
    return pd.DataFrame(
        {
            "time": table.time,
            "sample": table["sample"],
            "x": table.value.where(table.kind == "standard"),
            "y": table.response.astype(float),
            "check_value": table.value.where(table.kind == "check"),
            "dilution": table.dilution.where(table.kind != "standard", 1),
        }
    )


def options_for(style):
    options = {"dilution": "Dil.", "missing": [-200, "ERR"], "non_detect": "none"}
    if style.words is WORDS[-1]:
        options["sample_types"] = {word: kind for kind, word in style.words.items()}
    return options


@settings(max_examples=120)
@given(st.lists(DAYS, min_size=1, max_size=3), STYLES)
@pytest.mark.slow
def test_roles_files_dilutions_and_codes_read_back(days, style):
    data = dc.read([export(day, rows, style) for day, rows in enumerate(days)], **options_for(style))
    expected = as_meant(days)
    found = data.table.reindex(columns=expected.columns).reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    assert data.reading.findings == ()


@settings(max_examples=300)
@given(
    st.lists(DAYS, min_size=1, max_size=2),
    STYLES,
    st.lists(
        st.tuples(st.integers(0, 10**4), st.sampled_from(["", "\n", "0", ",", "-", "Type", "1/0", "\n\n"])), max_size=4
    ),
    st.fixed_dictionaries(
        {},
        optional={
            "in_order": st.just(True),
            "skip_first": st.integers(0, 2),
            "fill_down": st.just(True),
            "internal_standard": st.just("Conc."),
            "checks": st.just({"0-*": 5}),
            "standards": st.just({"*-0": 100, "*-1": 200}),
            "where": st.just("Area>10"),
        },
    ),
)
@pytest.mark.slow
def test_a_damaged_sequence_gives_a_table_or_a_data_error(days, style, edits, options):
    texts = [export(day, rows, style).getvalue() for day, rows in enumerate(days)]
    for at, inserted in edits:
        place = at % len(texts[-1])
        texts[-1] = texts[-1][:place] + inserted + texts[-1][place + 1 :]
    try:
        data = dc.read([io.StringIO(text) for text in texts], **options_for(style), **options)
    except dc.DataError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert data.table.index.is_unique
        assert data.samples.n.sum() == data.table.y[data.table.x.isna()].count()
        assert data.describe()
