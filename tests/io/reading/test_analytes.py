"""Several analytes never share a curve."""

import numpy as np
import pandas as pd
import pytest

import dyncal_pymc as dc

from fixtures.records import CASES, column, from_text, warns

LEVELS = [1, 5, 10, 50]


def block(gain, header="name,conc,area\n"):
    return header + "".join(f"c{x},{x},{gain * x + x % 3}\n" for x in LEVELS) + f"p,,{gain * 20}\n"


def static_batch(source, **reading):
    found = dc.calibrate_each(source, dc.Spec.paper("linear"), "static", reading=reading, workers=1, progress=False)
    return found.unknowns().set_index("instrument").estimate.round().to_dict()


@pytest.mark.parametrize("header", ["Target", "Target Name", "Component Name", "Compound", "Analyte Peak Name", "Gene"])
def test_a_column_of_analytes_is_refused_alone_and_split_in_a_batch(header):
    rows = [(name, x, gain * x + x % 3) for name, gain in (("a", 100), ("b", 110)) for x in LEVELS]
    frame = pd.DataFrame([*rows, ("a", None, 2000), ("b", None, 3300)], columns=[header, "x", "y"])
    with pytest.raises(dc.DataError, match=f'column "{header}" holds "a", "b", which cannot share a curve'):
        dc.read(frame)
    assert static_batch(frame) == {"a": 20, "b": 30}
    assert len(dc.read(frame, where={header: "b"}).standards) == 4


def test_a_filter_that_leaves_several_analytes_does_not_merge_them_quietly():
    frame = pd.DataFrame({"analyte": list("aabbcc"), "x": [1, 2] * 3, "y": range(6)})
    with pytest.raises(dc.DataError, match="cannot share a curve"):
        dc.read(frame, where="analyte!=c")
    with warns("analytes_merged"):
        dc.read(frame, where={"analyte": ["a", "b"]})


def test_target_values_are_not_analytes():
    assert len(from_text("x,y,Target\n1,10,1\n5,50,5").standards) == 2


def test_stacked_blocks_are_instruments_that_can_be_picked_or_batched():
    path = CASES / "two_compounds.txt"
    data = dc.read(path)
    assert data.instruments == ["caffeine", "theobromine"]
    assert data.by_instrument["theobromine"].standards.y.tolist() == [300, 1500, 3000, 15000]
    assert data.place(data.table.index[-1]) == "line 19"
    assert dc.read(path, where="compound=Theobromine").standards.y.tolist() == [300, 1500, 3000, 15000]
    assert static_batch(path) == {"caffeine": 20, "theobromine": 20}
    with pytest.raises(dc.DataError, match='its blocks are for "caffeine", "theobromine"'):
        dc.read(path, where="analyte=tea")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (f"Report\nNitrate\n{block(100)}\nPhosphate\n{block(101)}", ["Nitrate", "Phosphate"]),
        (f"PCB 28\n{block(100)}PCB 52\n{block(101)}", ["PCB 28", "PCB 52"]),
        (f"name,conc,area\nAnalyte: Na,,\n{block(100, '')}Analyte: K,,\n{block(101, '')}", ["K", "Na"]),
        (f"Compound: a\nRun 1\n{block(100)}Compound: b\nRun 2\n{block(101)}", ["a", "b"]),
    ],
)
def test_titles_that_differ_name_analytes(text, names):
    data = from_text(text)
    assert data.instruments == names
    assert len(data.table) == 10


@pytest.mark.parametrize("titles", [("Plate 1", "Plate 2"), ("2024-03-01", "2024-03-02"), ("Day,1", "Day,2")])
def test_titles_of_plates_or_days_make_runs(titles):
    data = from_text(f"{titles[0]}\n{block(100)}{titles[1]}\n{block(101)}")
    assert data.instruments == []
    assert column(data, "time") == [1] * 5 + [2] * 5
    assert len(data.unknowns) == 2


def test_the_last_reading_of_a_block_is_not_taken_for_a_title():
    text = "Report\nLab\nPlate 1\nname,area\nc1,10\nc5,50\np,30\nPlate 2\nname,area\nc1,11\nc5,51\np,31"
    assert column(from_text(text, pattern="c{x}"), "y") == [10, 50, 30, 11, 51, 31]


def test_each_column_of_responses_is_an_analyte():
    frame = pd.DataFrame({"x": [*LEVELS, None], "Na": [101, 502, 1001, 5002, 2000], "K": [11, 52, 101, 502, 300]})
    data = dc.read(frame, y=["Na", "K"])
    assert data.by_instrument["K"].unknowns.y.tolist() == [300]
    assert data.place(data.table.index[-1]) == 'row 4, column "K"'
    assert static_batch(frame, y=["Na", "K"]) == {"K": 30, "Na": 20}


@pytest.mark.parametrize("interleaved", [False, True])
def test_the_same_injections_again_on_another_curve_are_refused(interleaved):
    frame = pd.DataFrame([(time, x, gain * x + 1) for gain in (100, 160) for time, x in enumerate(LEVELS)])
    frame = frame.set_axis(["time", "x", "y"], axis=1).sort_values("time" if interleaved else [], kind="stable")
    with pytest.raises(dc.DataError, match=r"different curve.*--instrument"):
        dc.read(frame)
    assert len(dc.read(frame, instrument=False).standards) == 8


def test_without_times_another_curve_is_refused_until_the_rows_have_an_order():
    with pytest.raises(dc.DataError, match=r"line 7.*--where.*--in-order"):
        from_text(block(100) + block(10, ""))
    with pytest.raises(dc.DataError, match="--in-order"):
        dc.read(CASES / "no_times.csv", pattern="Cal {x}")


def test_noisy_replicates_are_not_taken_for_another_curve():
    rng = np.random.default_rng(0)
    x = np.tile([1, 3, 10, 30, 100], 3)
    for _ in range(100):
        assert len(dc.read(pd.DataFrame({"x": x, "y": x * rng.lognormal(0, 0.06, len(x))})).standards) == 15


@pytest.mark.parametrize("name", ["analyte", "1", "A"])
def test_two_spellings_of_an_analyte_can_be_picked_however_their_column_is_named(name):
    data = from_text("analyte,x,y\na,1,1\na,2,2\nb,1,1.1\nb,2,2.1\nc,1,9", where=[f"{name}=a", f"{name}=b"])
    assert column(data, "y") == [1, 2, 1.1, 2.1]
