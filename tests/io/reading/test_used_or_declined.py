"""What the reader recognises is applied or refused, and both remedies in the message work."""

import ast
import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc
from dyncal_pymc.io.reading.reader import read_more

from fixtures.records import CASES, column, covered, from_text, real

LINE = dc.Spec("linear")
STATIC = ["--curve", "linear", "--method", "static"]
# An option as a message spells it, in Python and on the command line.
SPELLED = re.compile(r'(\w+)=(False|"[^"]*"|\[[^]]*\]) \((--(?:"[^"]*"|[^")])*)\)')


def refusal(source, **options):
    with pytest.raises(dc.DataError) as caught:
        dc.read(source, **options)
    return str(caught.value)


def remedies(message):
    """Return the options that a message offers, as keyword arguments."""
    return [{name: ast.literal_eval(value)} for name, value, _ in SPELLED.findall(message)]


def flags_in(message):
    return [shlex.split(flags) for *_, flags in SPELLED.findall(message)]


def estimates(source, spec=LINE, **options):
    table = dc.calibrate(dc.read(source, **options), spec, "static").unknowns()
    return dict(zip(table["sample"], table.estimate, strict=True))


def printed(outcome):
    status, out, err = outcome
    assert status == 0, err
    table = pd.read_csv(io.StringIO(out))
    return dict(zip(table["sample"], table.estimate, strict=True))


def record(**columns):
    """Return four standards on y = 10x, and the unknowns p and q."""
    table = {"x": [0, 5, 10, 20, None, None], "y": [0.1, 49.9, 100.2, 199.9, 80, 140], "sample": [*"abcdpq"]}
    return pd.DataFrame(table | columns)


@pytest.fixture(params=["frame", ",", ";", "\t", "xlsx"])
def saved(request, tmp_path):
    """Return a function that saves a table in one of the ways that labs do."""

    def save(table):
        if request.param == "frame":
            return table
        path = tmp_path / "record"
        if request.param == "xlsx":
            table.to_excel(path, index=False, engine="openpyxl")
        else:
            table.to_csv(path, index=False, sep=request.param, decimal="," if request.param == ";" else ".")
        return path

    return save


# The responses are ten times the values.
USED_AND_DECLINED = [
    ("unused_dilution", {"true_400": 400}, {"true_400": 8}),
    ("unused_internal_standard", {"true_8": 8}, {"true_8": 5.6}),
    ("omitted_well", {"true_8": 8}, {"true_8": 8, "omitted_well": 14}),
]


@pytest.mark.parametrize(("name", "used", "declined"), USED_AND_DECLINED)
@pytest.mark.slow
def test_both_remedies_work_in_python_and_are_remembered(tmp_path, name, used, declined):
    path = CASES / f"{name}.csv"
    new = pd.read_csv(path).query("x != x").drop(columns="x")
    for options, expected in zip(remedies(refusal(path)), (used, declined), strict=True):
        assert estimates(path, **options) == pytest.approx(expected, rel=0.01)
        dc.calibrate(path, LINE, "static", reading=options).save(saved := tmp_path / f"{expected is used}.nc")
        found = dc.load(saved).predict(new).set_index("sample").estimate.to_dict()
        assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("name", "used", "declined"), USED_AND_DECLINED)
def test_both_remedies_work_as_flags_in_a_batch_and_from_settings(dyncal, tmp_path, name, used, declined):
    path = CASES / f"{name}.csv"
    status, _, err = dyncal("batch", path, *STATIC, "--workers", 1)
    assert status == 2
    for flags, expected in zip(flags_in(err), (used, declined), strict=True):
        config = tmp_path / f"{expected is used}.toml"
        assert printed(dyncal("batch", path, *STATIC, "--workers", 1, *flags)) == pytest.approx(expected, rel=0.01)
        dyncal("read", path, *flags, "--save-config", config)
        assert printed(dyncal("calibrate", path, *STATIC, "--config", config)) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("name", "used", "declined"),
    [("code_in_x", [None, None], [-9999, None]), ("non_detects", [None, None], [None, None])],
)
def test_the_remedies_for_cells_work_as_flags_from_settings_and_for_new_rows(dyncal, tmp_path, name, used, declined):
    path = CASES / f"{name}.csv"
    for number, (flags, x) in enumerate(zip(flags_in(dyncal("read", path)[2]), (used, declined), strict=True)):
        config, fit = tmp_path / f"{number}.toml", tmp_path / f"{number}.nc"
        dyncal("read", path, *flags, "--save-config", config)
        dyncal("read", path, "--config", config, "--out", tidy := tmp_path / f"{number}.csv")
        assert pd.read_csv(tidy).x[-2:].replace(np.nan, None).tolist() == x
        header, *lines = path.read_text().splitlines(keepends=True)
        first, new = tmp_path / "first.csv", tmp_path / "new.csv"
        first.write_text("".join([header, *lines[:12]]))
        new.write_text("".join([header, *lines[-2:]]))
        assert dyncal("calibrate", first, *STATIC, "--config", config, "--save", fit)[0] == 0
        assert column(read_more(new, {}, dc.load(fit).data), "x") == x


@pytest.mark.parametrize(
    "header",
    ["DILUTION", "Dil. Factor", "dilution_factor", "DilutionFactor", "DF", "Sample dilution (x)", "Verdünnungsfaktor"],
)
def test_a_dilution_is_known_by_any_usual_header(header):
    table = record(**{header: ["1"] * 5 + ["1:10"]})
    assert estimates(table, **remedies(refusal(table))[0]) == pytest.approx({"p": 8, "q": 140}, rel=0.01)


def test_a_second_column_of_dilutions_is_not_overlooked():
    table = record(**{"Manual Dil": [1] * 5 + [2], "Auto Dil": [1] * 5 + [5]})
    assert remedies(refusal(table, dilution="Manual Dil")) == [{"ignore": "Auto Dil"}]


def test_dilutions_of_one_stock_are_not_taken_for_replicates():
    table = record(x=[20] * 4 + [None] * 2, y=[20, 50, 100, 200, 80, 140], Dil=[10, 4, 2, 1, 1, 1])
    assert estimates(table, **remedies(refusal(table))[0]) == pytest.approx({"p": 8, "q": 14})


@pytest.mark.parametrize("header", ["ISTD", "area_is", "Area (IS)", "I.S. Resp.", "Int. Std.", "d3 (ISTD) Peak Area"])
def test_an_internal_standard_is_known_by_any_usual_header(header):
    table = record(**{header: [1000] * 5 + [700]})
    assert estimates(table, **remedies(refusal(table))[0]) == pytest.approx({"p": 8, "q": 20}, rel=0.01)


def test_an_internal_standard_that_is_constant_in_each_file_may_differ_between_them():
    assert "--internal-standard" in refusal([record(IS=1000), record(IS=700, y=np.arange(6))])


@pytest.mark.parametrize(
    ("header", "kept", "dropped"),
    [
        ("EXCLUDE", "", "x"),
        ("Excluded?", "No", "Yes"),
        ("Outlier", 0, 1),
        ("Omit well", "", "bubble"),
        ("Use", True, False),
        ("Include", "x", ""),
        ("Use in calibration", "WAHR", "FALSCH"),
    ],
)
@pytest.mark.slow
def test_rows_that_are_marked_are_left_out_or_kept_as_the_user_says(saved, header, kept, dropped):
    source = saved(record(**{header: [kept] * 5 + [dropped]}))
    use, decline = remedies(refusal(source))
    assert estimates(source, **use) == pytest.approx({"p": 8}, rel=0.01)
    assert estimates(source, **decline) == pytest.approx({"p": 8, "q": 14}, rel=0.01)


def test_a_remedy_keeps_the_conditions_that_were_given():
    table = pd.concat([record(analyte=name, Omit=["", "", "", "", "x", "yes"]) for name in "AB"], ignore_index=True)
    use, _ = remedies(refusal(table, where={"analyte": "A"}))
    assert use == {"where": ["analyte=A", "Omit!=x", "Omit!=yes"]}
    assert column(dc.read(table, **use), "sample") == [*"abcd"]


def test_a_column_of_marks_is_no_unknown_in_a_wide_table():
    text = "time,0,5,p,Omit\n1,0.1,5.1,3,0\n2,0.2,5.2,4,1"
    use, _ = remedies(refusal(io.StringIO(text)))
    assert column(from_text(text, **use), "y") == [0.1, 5.1, 3]


@pytest.mark.parametrize(
    "columns",
    [
        {"Dilution": [1, 1, 1, 1, 1, None]},
        {"Dilution": [8, 4, 2, 1, 1, 1]},
        {"Omit": False},
        {"Used": [True] * 4 + [None] * 2},
        {"Used": [0, 2.5, 2.5, 1, 1, 0]},
        {"IS Area": 1000},
        {"IS": "caffeine-d3"},
        {"Analyte": "Na", "Analysis": "NPOC"},
        {"Minoxidil": range(6)},
    ],
)
@pytest.mark.slow
def test_what_could_change_no_result_is_not_refused(saved, columns):
    assert estimates(saved(record(**columns))) == pytest.approx({"p": 8, "q": 14}, rel=0.01)


# Codes and words.


def test_a_code_in_x_is_no_standard():
    use, decline = remedies(refusal(CASES / "code_in_x.csv"))
    assert estimates(CASES / "code_in_x.csv", **use) == pytest.approx({"true_8": 8, "true_12": 12}, rel=0.01)
    assert dc.read(CASES / "code_in_x.csv", **decline).standards.x.min() == -9999


@pytest.mark.parametrize("name", ["x", "y"])
@pytest.mark.parametrize("code", [-999, 9999, -99.9])
@pytest.mark.slow
def test_a_usual_code_is_emptied_or_kept_as_the_user_says(saved, name, code):
    table = record()
    table.loc[5, name] = code
    use, decline = remedies(refusal(source := saved(table)))
    assert column(dc.read(source, **use), name)[5] is None
    assert column(dc.read(source, **decline), name)[5] == code


def test_a_second_code_is_refused_with_a_remedy_that_keeps_the_first():
    table = record(y=[0.1, 49.9, 100.2, 199.9, -999, -9999])
    use, decline = remedies(refusal(table, missing=-999))
    assert column(dc.read(table, **use), "y")[4:] == [None, None]
    assert column(dc.read(table, **decline), "y")[4:] == [None, -9999]


@pytest.mark.parametrize(
    ("text", "options", "name"),
    [
        ("time,0,5,p\n1,0.1,5.1,-9999\n2,0.2,5.2,3", {}, "y"),
        ("x,y,IS\n1,10,100\n5,50,101\n,-9999,99", {"internal_standard": "IS"}, "y"),
        ("x,y,temp\n1,10,21\n5,50,-9999", {"covariates": "temp"}, "temp"),
        ("x;y\n0,5;1.050\n5;5.000\n9;-9.999", {}, "y"),
        ("x,y\n0,1\n5000,51\n50000,499\n9999,300", {}, "x"),
    ],
)
def test_a_code_is_found_wherever_it_stands(text, options, name):
    use, _ = remedies(refusal(io.StringIO(text), **options))
    assert column(from_text(text, **options, **use), name).count(None) == 1


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1,-980\n2,-999\n3,-1020",
        "x,y\n1,11\n10,101\n100,999",
        "x,y\n0,0.1\n10,1\n100,10.1\n999,99",
        "x,y\n-200,-1\n0,1",
    ],
)
def test_nines_that_are_credible_are_values(text):
    assert from_text(text).table[["x", "y"]].notna().all(axis=None)


def test_wells_that_did_not_amplify_need_a_limit_or_are_declined():
    path, spec = CASES / "non_detects.csv", dc.Spec("linear", log_x=True)
    assert remedies(refusal(path)) == [{"non_detect": ">40"}, {"non_detect": "none"}]
    standards = pd.read_csv(path)[:15]
    slope, intercept = np.polyfit(np.log(standards.x), standards.y.astype(float), 1)
    of_three = np.exp((np.mean([37.3, 37.7, 37.9]) - intercept) / slope)
    assert estimates(path, spec, non_detect="none") == pytest.approx({"true_1": of_three})
    assert estimates(path, spec, non_detect=">38") == pytest.approx({"true_1": 1.13}, abs=0.1)


@pytest.mark.parametrize("word", ["ND", "n.d.", "< LOQ", "BDL", "Not Detected", "non-detect", "below LOD", "No Amp"])
def test_any_word_for_too_little_is_a_limit_or_is_left_out(word):
    table = record(y=[0.1, 49.9, 100.2, 199.9, 80, word])
    assert "row 5" in refusal(table)
    assert column(dc.read(table, non_detect="<0.05"), "y")[5] == 0.05
    assert column(dc.read(table, non_detect=False), "y")[5] is None


# Analytes.


@pytest.mark.slow
def test_two_analytes_under_another_header_give_two_results():
    path = CASES / "analyte_column.csv"
    pick, each, decline = remedies(refusal(path, pattern="Std {x}"))
    assert estimates(path, pattern="Std {x}", **pick) == pytest.approx({"river": 0.7}, rel=0.02)
    assert dc.read(path, pattern="Std {x}", **each).instruments == ["NPOC", "TN"]
    assert len(dc.read(path, pattern="Std {x}", **decline).standards) == 30
    batch = dc.calibrate_each(path, LINE, "static", reading={"pattern": "Std {x}"}, workers=1, progress=False)
    assert batch.unknowns().estimate.tolist() == pytest.approx([0.7, 3.4], rel=0.02)


def two_sets(header, gain):
    other = record(**{header: "B"})
    return pd.concat([record(**{header: "A"}), other.assign(y=gain * other.y + 0.1)], ignore_index=True)


@pytest.mark.parametrize(("header", "gain"), [("Test", 1), ("PARAMETER", 1), ("Stoff", 1.1)])
def test_analytes_are_known_by_their_header_or_by_their_curves(header, gain):
    assert f'column "{header}" holds "A", "B"' in refusal(two_sets(header, gain))


@pytest.mark.parametrize(("header", "gain"), [("Replicate", 1), ("Plate", 1.1)])
def test_replicates_and_plates_are_no_analytes(header, gain):
    assert len(dc.read(two_sets(header, gain)).standards) == 8


def test_analytes_are_not_merged_within_an_instrument_or_among_new_unknowns():
    assert 'column "Analyte"' in refusal(two_sets("Analyte", 1).assign(unit="u"), instrument="unit")
    with pytest.raises(dc.DataError, match='column "Test"'):
        dc.calibrate(record(), LINE, "static").predict(two_sets("Test", 1).query("x != x"))


def test_one_analytes_levels_are_not_lent_to_another(dyncal):
    path = CASES / "two_header_rows.csv"
    status, _, err = dyncal("batch", path, "--x", 3, "--y", 4, "--y", 7, "--internal-standard", 5, *STATIC)
    assert (status, "column 6" in err) == (2, True)
    assert estimates(path, x=3, y=4, internal_standard=5) == pytest.approx({"P1": 12}, rel=0.02)
    assert estimates(path, x=6, y=7, internal_standard=8) == pytest.approx({"P1": 1.5}, rel=0.02)


def test_an_analytes_own_column_is_known_by_its_name():
    table = pd.DataFrame({"Na conc": [1, 2], "Na area": [10, 20], "K conc": [3, 6], "K area": [9, 18]})
    options = {"x": "Na conc", "y": ["Na area", "K area"]}
    [decline] = remedies(refusal(table, **options))
    assert dc.read(table, **options, **decline).instruments == ["K area", "Na area"]


# Calculated results.


def test_calculated_results_are_no_standards():
    path = CASES / "calculated_results.csv"
    assert remedies(refusal(path)) == [{"x": False}, {"role": False}]
    table = dc.calibrate(
        path, LINE, "static", reading={"x": False, "standards": {"Cal 1": 1, "Cal 2": 5, "Cal 3": 10, "Cal 4": 20}}
    ).unknowns()
    assert covered(table[table["sample"] == "true_0.5"], 0.5).tolist() == [True] * 3
    assert len(dc.read(path, role=False).standards) == 33


AREAS = np.random.default_rng(0).uniform(500, 20000, 24).round(1)


@pytest.mark.parametrize(
    "results",
    [
        (AREAS - 31) / 92,
        AREAS / np.repeat([92, 88], 12),
        AREAS / 92 + 1e-7 * AREAS**2,
        np.sqrt(AREAS + 900) - 30,
        np.exp(12 - AREAS / 3000),
    ],
    ids=["line", "a line for each run", "parabola", "inverse parabola", "exponential"],
)
def test_values_with_no_noise_are_results_whatever_the_labels(saved, results):
    assert "own results" in refusal(saved(pd.DataFrame({"x": results.round(3), "y": AREAS})))


@pytest.mark.parametrize(
    "table",
    [
        record(x=[0, 5, 10, 20, 8.123, 14.27]).pipe(lambda rows: pd.concat([rows, rows[-1:].assign(x=3.141, y=30)])),
        record(x=[0.012, 4.98, 10.1, 19.9, None, None]).rename(columns={"x": "Conc (calc.)"}),
    ],
    ids=["labels", "header"],
)
def test_labels_and_headers_show_results_too(table):
    assert "own results" in refusal(table.replace({"sample": {name: f"Std {name}" for name in "abcd"}}))


def test_weighed_standards_and_series_are_not_taken_for_results():
    rng = np.random.default_rng(0)
    for _ in range(50):
        x = (np.tile([1, 2, 5, 10, 20, 50], 2) * rng.normal(1, 0.03, 12)).round(3)
        y = (1000 * x * rng.normal(1, 0.002, 12)).round()
        assert len(dc.read(pd.DataFrame({"conc": x, "area": y})).standards) == 12
    thirds = (1000 / 3 ** np.arange(8)).round(3)
    assert len(dc.read(pd.DataFrame({"x": thirds, "y": 2 * thirds})).standards) == 8


@pytest.mark.parametrize("name", ["static/nist_norris.csv", "static/nist_pontius.csv", "lindenberg_radiometer.csv"])
def test_real_standards_of_many_values_are_not_taken_for_results(name):
    assert len(dc.read(real(name)).standards) == pd.read_csv(real(name)).x.count()


ELECTRODE = pd.DataFrame({"x": [0.1, 1, 10, 100, 999, None, None], "y": [135.0, 77, 19, -40, -99, 50, 10]})


def test_standards_on_a_line_in_log_x_are_not_codes():
    assert len(dc.read(ELECTRODE).standards) == 5


@pytest.mark.parametrize(
    ("header", "usual", "last"),
    [
        ("Status", "OK", "Excluded"),
        ("Do not use", "", "x"),
        ("Removed", "FALSE", "TRUE"),
        ("Include", "☑", "☐"),
        ("Dilution 1", 1, 5),
        ("ManDilFactor", 1, 5),
        ("Rh103 (ISTD)", 1000, 700),
    ],
)
def test_other_instruments_headers_are_recognised(header, usual, last):
    with pytest.raises(dc.DataError, match=re.escape(header)):
        dc.read(ELECTRODE.assign(**{header: [usual] * 6 + [last]}))


@pytest.mark.parametrize("code", [-6999, -32768])
def test_a_loggers_and_a_meters_codes_are_refused(code):
    with pytest.raises(dc.DataError, match="looks like a code"):
        dc.read(ELECTRODE.assign(y=[*ELECTRODE.y[:6], code]))


@pytest.mark.parametrize("column", ["x", "room"])
@pytest.mark.parametrize("code", [9.9e37, -9.91e37, 1e300])
def test_an_overload_in_a_value_or_a_covariate_is_refused(column, code):
    table = pd.DataFrame({"x": [1.0, 2, 3, 4], "y": [1.1, 2.0, 3.1, 3.9], "room": [20.0, 21, 22, 23]})
    table.loc[2, column] = code
    with pytest.raises(dc.DataError, match="looks like a code"):
        dc.read(table, covariates=["room"])


def test_numbered_replicates_are_not_analytes():
    both = pd.concat([ELECTRODE.assign(Test=1), ELECTRODE.assign(y=ELECTRODE.y + 0.1, Test=2)], ignore_index=True)
    assert len(dc.read(both).standards) == 10
