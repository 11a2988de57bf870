"""What a column of sample types, and checks by label, make of each row."""

import pandas as pd
import pytest

import dyncal_pymc as dc

from fixtures.records import CASES, column, from_text

CURVE = "name,Type,conc,area\nc1,Standard,1,10\nc2,Standard,5,50\nc3,Standard,10,100\n"


def test_an_unknowns_calculated_value_is_not_a_known_one():
    data = dc.read(CASES / "calculated_values.csv")
    assert (len(data.standards), len(data.unknowns)) == (16, 12)
    assert sorted(set(data.standards.x)) == [1, 5, 10, 50]
    assert '"Standard" standards (16); "Unknown" unknowns (12)' in data.describe()
    assert data.reading.findings == ()


def test_qc_rows_are_checks_and_do_not_set_the_curve():
    data = dc.read(CASES / "qc_rows.csv")
    assert column(data, "x") == [1, 10, 50, 100, None, None, None]
    assert column(data, "check_value") == [None] * 4 + [3, 80, None]
    checks = dc.calibrate(data, dc.Spec.paper("linear"), "static").checks()
    assert checks["sample"].tolist() == ["QC_Low", "QC_High"]
    assert checks.recovery.tolist() == pytest.approx([1.3, 1.3], abs=0.01)


@pytest.mark.parametrize(
    ("written", "is_standard", "is_check", "is_kept"),
    [
        *[(name, True, False, True) for name in ("STANDARD", "Std-07", "Calibration Standard", "Cal", "Std Bracket")],
        *[(name, False, True, True) for name in ("QC", "Check Standard", "Pos Ctrl", "Quality Control", "CCV", "LQC")],
        *[(name, False, False, True) for name in ("Unkn-3", "Sample", "Analyte", "NTC", "Neg Ctrl", "Spiked")],
        *[(name, False, False, False) for name in ("Rinse", "WASH", "Prime")],
    ],
)
def test_the_usual_words_are_known(written, is_standard, is_check, is_kept):
    table = from_text(f"{CURVE}p,{written},7,70\n").table
    assert (len(table) == 4) == is_kept
    assert (table.x.count() == 4) == is_standard
    assert ("check_value" in table) == is_check


def test_the_column_is_known_by_its_values_under_any_header():
    data = from_text(CURVE.replace("Type", "Probenart") + "p,Unknown,7.013,70")
    assert column(data, "x") == [1, 5, 10, None]


def test_a_column_of_groups_under_such_a_header_changes_nothing():
    data = from_text("x,y,sample,type\n1,10,,\n5,50,,\n,20,a,control\n,30,b,treated")
    assert list(data.table) == ["time", "x", "y", "sample"]
    assert column(data, "x") == [1, 5, None, None]


def test_a_strange_type_with_a_value_is_refused_until_it_is_mapped():
    text = f"{CURVE}r,Ref,7,70\n"
    with pytest.raises(dc.DataError, match=r'line 5, column "Type": "Ref" is not a known sample type.*--sample-type'):
        from_text(text)
    assert column(from_text(text, sample_types={"ref": "standard"}), "x")[-1] == 7
    assert column(from_text(text, sample_types={"Ref": "check"}), "check_value")[-1] == 7
    assert len(from_text(text, sample_types={"Ref": "rinse"}).table) == 3
    assert column(from_text(text, role=False), "x")[-1] == 7
    with pytest.raises(dc.DataError, match="Choose from standard, unknown, check, rinse"):
        from_text(text, sample_types={"Ref": "std"})


def test_types_may_be_numbers_of_the_labs_own():
    frame = pd.DataFrame({"code": [1, 1, 2], "x": [1, 5, 3.1], "y": [10, 50, 31]})
    data = dc.read(frame, role="code", sample_types={1: "standard", 2: "unknown"})
    assert column(data, "x") == [1, 5, None]


def test_a_blank_is_a_standard_only_where_its_zero_is_a_statement():
    assert column(from_text(f"{CURVE}b,Blank,0,1\np,Sample,,30"), "x")[3] == 0
    assert column(from_text(f"{CURVE}b,Blank,0,1\np,Sample,0,30"), "x")[3] is None
    assert column(from_text(f"{CURVE}b,Blank,0.013,1\np,Sample,3.021,30"), "x")[3] is None


def test_words_in_place_of_an_unknowns_result_are_no_error():
    assert len(from_text(f"{CURVE}p,Unknown,< LOQ,1\nq,Unknown,3.021,30\nr,Rinse,junk,junk").unknowns) == 2


def test_a_checks_value_that_may_be_a_result_is_refused_until_the_user_says_what_it_is():
    text = f"{CURVE}q,QC,4.0312,40\nr,QC,8,81\np,Unknown,3.0219,30"
    with pytest.raises(dc.DataError, match=r"line 5.*--check.*QC=unknown.*QC=check"):
        from_text(text)
    assert column(from_text(text, checks={"q": 4}), "check_value")[3:] == [4, 8, None]
    assert column(from_text(text, sample_types={"QC": "check"}), "check_value")[3:] == [4.0312, 8, None]
    assert "check_value" not in from_text(text, sample_types={"QC": "unknown"}).table


def test_standards_with_calculated_values_are_refused():
    text = "name,Type,conc,area\na,Std,1.0213,10\nb,Std,4.9817,50\nc,Std,10.0122,100\np,Unknown,3.0219,30"
    with pytest.raises(dc.DataError, match=r'own results.*--sample-type "Std=standard"'):
        from_text(text)
    assert column(from_text(text, sample_types={"Std": "standard"}), "x") == [1.0213, 4.9817, 10.0122, None]


def test_the_stated_column_is_preferred_to_the_calculated_one():
    data = from_text("Type,Std. Conc,Conc.,Area\nStandard,1,1.02,10\nStandard,5,4.9,50\nAnalyte,,3.1,31")
    assert column(data, "x") == [1, 5, None]


def test_a_standard_without_a_value_is_named():
    with pytest.warns(dc.CalibrationWarning, match=r"no value for 1 row marked as a standard.* \(line 5\)"):
        from_text(f"{CURVE}c4,Standard,,200")


def test_an_unknown_that_fits_the_pattern_by_chance_stays_one():
    text = "name,Type,area\nCal 1,Standard,10\nCal 5,Standard,50\nWell 7,Unknown,30\nZero,Unknown,0"
    assert column(from_text(text, pattern="* {x}", standards={"Zero": 0}), "x") == [1, 5, None, 0]


def test_a_check_with_a_standards_label_counts_as_that_standard_unless_the_types_are_named():
    text = "name,Type,area\nS1,Standard,10\nS2,Standard,50\nS1,Check Standard,11"
    values = {"S1": 1, "S2": 5}
    assert column(from_text(text, standards=values), "x") == [1, 5, 1]
    assert column(from_text(text, standards=values, role="Type"), "check_value") == [None, None, 1]


def test_checks_by_label_take_wildcards_and_an_sd_and_outrank_a_value_in_x():
    data = from_text("x,y,sample\n1,10,a\n5,50,b\n3,31,QC 1\n,32,qc 2\n,20,p", checks={"QC*": (3.1, 0.2)})
    assert column(data, "x") == [1, 5, None, None, None]
    assert column(data, "check_value") == [None, None, 3.1, 3.1, None]
    assert column(data, "check_sd") == [None, None, 0.2, 0.2, None]


def test_a_check_that_is_not_there_is_named_and_a_bad_one_is_refused():
    with pytest.warns(dc.CalibrationWarning, match='no row has the label of the check "QX"'):
        from_text(CURVE, checks={"QX": 1})
    for bad in ({"c1": None}, {"c1": (1, -1)}, {"c1": (1, 2, 3)}, {"c1": "abc"}, ["c1"]):
        with pytest.raises(dc.DataError, match="check"):
            from_text(CURVE, checks=bad)
    with pytest.raises(dc.DataError, match="as a standard and as a check"):
        from_text(CURVE, standards={"c1": 1}, checks={"C1": 1})


def test_a_table_with_checks_reads_back_as_itself():
    data = from_text(f"{CURVE},QC,4,41\n,QC,8,81\n")
    assert column(data, "sample")[3:] == ["QC 4", "QC 8"]
    pd.testing.assert_frame_equal(dc.read(data.table).table, data.table, check_names=False)


WELLS = "Content,SQ,Cq\nStd-01,100,31.4\nStd-02,1000,28.1\nUnkn-01,261.34,30.0\nUnkn-01,251.34,30.1\nSPL2,20,29"


@pytest.mark.parametrize("options", [{}, {"sample": "Content"}, {"sample": "Content", "role": "Content"}])
def test_one_column_can_be_both_the_types_and_the_labels(options):
    data = from_text(WELLS, x="SQ", y="Cq", **options)
    assert column(data, "x") == [100, 1000, None, None, None]
    assert data.unknowns[["sample", "n"]].to_numpy().tolist() == [["SPL2", 1], ["Unkn-01", 2]]


def test_labels_that_merely_sound_like_types_change_nothing():
    data = from_text("sample,x,y\nStd 1,1,10\nStd 2,5,50\nQC,3,30\nWash,,0\nSample 1,,20")
    assert column(data, "x") == [1, 5, 3, None, None]


@pytest.mark.parametrize("mapped", ["Ref", "ref*"])
def test_a_mapped_type_may_have_a_serial_number(mapped):
    data = from_text(f"{CURVE}r,Ref1,7,70\ns,Ref 2,8,80", sample_types={mapped: "standard"})
    assert column(data, "x")[3:] == [7, 8]


@pytest.mark.parametrize(("header", "stray"), [("Std. Conc", 1.2345), ("Conc", 1)])
def test_a_stray_value_beside_an_unknown_is_no_sign_of_results(header, stray):
    data = from_text(CURVE.replace("conc", header) + f"q,QC,4.125,41\np,Analyte,{stray},70")
    assert (column(data, "check_value")[3], column(data, "x")[4], data.reading.findings) == (4.125, None, ())
