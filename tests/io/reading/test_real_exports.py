"""Each real export by one command line. The expected values were read off the files."""

import io
import shlex

import pandas as pd
import pytest

from fixtures.records import real


@pytest.fixture
def read(dyncal):
    def run(name, flags):
        status, out, err = dyncal("read", real(f"exports/{name}"), *shlex.split(flags))
        return (pd.read_csv(io.StringIO(out), dtype={"time": str}) if status == 0 else None), err

    return run


def test_the_ships_gases(read):
    flags = "--y 'CO2 um/m' --standard STD1=0 --standard STD2=228.4 --standard STD3=412.5 --standard STD4=507.77"
    table, err = read("icos_gas_calibration.tsv", f"{flags} --dayfirst")
    assert table.x.dropna().tolist() == [0, 228.4, 412.5, 507.77] * 3
    assert table.iloc[1].tolist() == ["2019-06-07 11:26:00", 228.4, 228.45, "STD2"]
    assert table.y[table.x.isna()].iloc[[0, -1]].tolist() == [355.21, 336.22]
    assert "3 runs of 4 readings" in err
    assert "18 unknowns" in err
    assert "--dayfirst" in read("icos_gas_calibration.tsv", flags)[1]


def test_the_ion_chromatograph(read):
    # The file lacks the standards' values, so these are supplied.
    values = " ".join(f"--standard 'Standard {n}={x}'" for n, x in enumerate([0.5, 1, 2, 10, 20], 1))
    table, err = read("dionex_so4.txt", f"--y Area --time Inj. {values}")
    assert table.time.tolist() == [str(n) for n in range(1, 146)]
    assert table[["x", "y"]][4:9].to_numpy().tolist() == [
        [0.5, 0.3835],
        [1, 0.747],
        [2, 1.5617],
        [10, 8.1257],
        [20, 16.314],
    ]
    assert table.iloc[11][["y", "sample"]].tolist() == [0.0891, "1_TEMPEST_SW_H6_20250131_15cm"]
    assert (table.x.count(), table.y.isna().sum()) == (18, 17)
    assert "below the table: line 150, 151, 152, 153, 154" in err
    assert '"Area" or "Height"' in read("dionex_so4.txt", values)[1]


def test_the_nutrient_analyser(read):
    flags = "--where '13=Ammonia 2' --y 7 --time 15 --monthfirst --pattern 'Standard {x}'"
    table, err = read("seal_nh3_po4.csv", f"{flags} --standard 'Standard 1=0'")
    assert (len(table), table.x.dropna().tolist()) == (76, [0, 0.0389, 0.1, 0.2, 0.5, 1, 1.5, 2, 0])
    assert table.iloc[1].tolist() == ["2024-02-07 12:18:00", 0.0389, 0.035484, "Standard .0389"]
    assert table.iloc[11][["y", "sample"]].tolist() == [0.025957, "TEMPEST_SW_E3_20230612"]
    assert "1 run of 9 readings" in err
    # "Standard 1" is the blank in cup 1.
    assert "serial number" in read("seal_nh3_po4.csv", flags)[1]


@pytest.mark.parametrize("flags", ["--cells G2:H7 --x Name", "--cells G:H --x Name", "--x G --y H"])
def test_the_gas_chromatographs_workbook(read, flags):
    table, _ = read("gc_curves_side_by_side.xlsx", flags)
    assert table.x.tolist() == [125, 500, 2500, 5000, 50000]
    assert table.y.tolist() == [19328, 70018, 326338, 727972, 6471798]


def test_the_notes_below_the_workbooks_first_curve_are_no_readings(read):
    table, err = read("gc_curves_side_by_side.xlsx", "--cells A:B --x Name")
    assert table.y.tolist() == [518, 1260, 2423, 5653, 12790, 26248, 47446]
    assert "row 11, 14, 15" in err


PICARRO = """--y d(D_H)Mean --standard DML=-341.0 --standard TD1=-266.2 --standard JASE=-392.5 --check NGT=-261.0
--vial Analysis --skip-first 2"""


def picarro_days():
    return [real(f"exports/picarro_201511{day}.csv") for day in (25, 26, 27)]


def test_three_days_of_an_isotope_analyser_are_one_record(dyncal):
    _, out, said = dyncal("read", *picarro_days(), *PICARRO.split())
    [skipped] = [line for line in said.splitlines() if "92 rows" in line]
    assert skipped.startswith("In each file")
    table = pd.read_csv(io.StringIO(out))
    checks = table[table["sample"] == "NGT"]
    assert checks.time.tolist() == ["2015-11-25 19:34:58", "2015-11-26 21:44:23", "2015-11-27 23:01:48"]
    assert checks.y.tolist() == [-285.881, -285.853, -286.160]
    assert checks.check_value.tolist() == [-261.0] * 3
    assert table.iloc[-1][["time", "x", "y"]].tolist() == ["2015-11-28 07:52:57", -392.5, -421.868]
    # Each day has 8 vials of six injections and 38 of three.
    assert len(table) == 3 * (8 * 4 + 38)


@pytest.mark.slow
def test_they_become_one_fit_and_report_with_a_row_a_vial(dyncal, tmp_path):
    fitting = ["--model", "paper", "--curve", "linear", "--seed", 1, "--report", tmp_path / "report.html"]
    status, out, _ = dyncal("calibrate", *picarro_days(), *PICARRO.split(), *fitting)
    table = pd.read_csv(io.StringIO(out))
    # Each day, 2 vials of conditioning water, 32 samples and the check are no standards.
    assert (status, len(table)) == (0, 3 * 35)
    checks = table.dropna(subset="check_score")
    assert checks["sample"].tolist() == ["NGT"] * 3
    # The lab gives it as −261.0 in one place and −265.5 in another.
    assert checks.estimate.between(-265.5, -261.0).all()
    assert "Check samples" in (tmp_path / "report.html").read_text()
