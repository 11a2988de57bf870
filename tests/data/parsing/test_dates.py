"""Dates and times in any spelling are read, or refused if they could mean two things."""

import io

import pytest

import dyncal_pymc as dc


def read(text, **options):
    return dc.read(io.BytesIO(text.encode() if isinstance(text, str) else text), **options)


def times(*cells, header="time", **options):
    data = read(f"{header};x;y\n" + "".join(f"{cell};{n};{n}\n" for n, cell in enumerate(cells)), **options)
    return data.table.time.map(str).tolist()


@pytest.mark.parametrize(
    ("cells", "options", "last"),
    [
        (["13/01/2024"], {}, "2024-01-13 00:00:00"),
        (["13/01/2024", "14/01/2024", "01/02/2024"], {}, "2024-02-01 00:00:00"),
        (["1/13/2024 9:05 AM", "1/14/2024 9:05 AM", "1/2/2024 12:30 AM"], {}, "2024-01-02 00:30:00"),
        (["01/02/2024"], {"dayfirst": False}, "2024-01-02 00:00:00"),
        (["3. März 2024 14:05:01,5"], {}, "2024-03-03 14:05:01.500000"),
        (["Tue, 5th Nov 2024"], {}, "2024-11-05 00:00:00"),
        (["45322.75"], {"header": "Date"}, "2024-01-31 18:00:00"),
        (["45322.75"], {}, "45322.75"),
        (["1707326305"], {"time_format": "unix"}, "2024-02-07 17:18:25"),
        (["20240131", "20240201"], {}, "2024-02-01 00:00:00"),
        (["240131 0930"], {"time_format": "%y%m%d %H%M"}, "2024-01-31 09:30:00"),
        (["31.01.2024;9:30"], {"header": "Date;Time"}, "2024-01-31 09:30:00"),
        (["45322;0,25"], {"header": "Date;Time"}, "2024-01-31 06:00:00"),
        (["9:30;2024-01-31"], {"header": "a;b", "time": ["b", "a"]}, "2024-01-31 09:30:00"),
        (["9:30", "10:00:05"], {}, "36005"),
        (["2024-01-31T09:30+01:00"], {}, "2024-01-31 09:30:00+01:00"),
        (["2024-01-31 09:30 CET", "2024-07-01 09:30 CEST"], {}, "2024-07-01 07:30:00+00:00"),
        (["2024-07-01T09:30Z"], {"timezone": "Europe/Berlin"}, "2024-07-01 11:30:00+02:00"),
        (
            ["2024-10-27 02:10", "2024-10-27 02:50", "2024-10-27 02:20"],
            {"timezone": "Europe/Berlin"},
            "2024-10-27 02:20:00+01:00",
        ),
    ],
)
def test_times_are_read_in_any_spelling(cells, options, last):
    assert times(*cells, **options)[-1] == last


@pytest.mark.parametrize(
    ("cells", "options", "words"),
    [
        (["01/02/2024", "03/02/2024"], {}, "--dayfirst.*--monthfirst"),
        (["01/02/2024", "13/02/2024 9:00", "13/02/2024 9:05"], {}, "line 3.*the only date that shows"),
        (["02/13/2024", "02/01/2024"], {}, "line 2.*the only date that shows"),
        (["02/13/2024", "02/14/2024", "15/02/2024"], {}, "line 4.*not a date with the month first"),
        (["13/02/2024", "02/13/2024"], {}, "line 3.*not a date with the day first"),
        (["13/02/2024"], {"dayfirst": False}, "not a date with the month first"),
        (["24-01-15"], {}, "year first or last"),
        (["2024-02-01", "13/01/2024"], {}, "written differently from the other dates"),
        (["2024-02-30"], {}, "is not a time"),
        (["2024-02-03 25:00"], {}, "is not a time"),
        (["23:50", "00:10"], {}, "has no date"),
        (["2024-01-31T09:30Z", "2024-01-31T10:30"], {}, "no time zone"),
        (["2024-01-31 09:30 IST"], {}, "unknown or ambiguous"),
        (["2024-03-31 02:30"], {"timezone": "Europe/Berlin"}, "twice or not at all"),
    ],
)
def test_a_time_is_never_guessed(cells, options, words):
    with pytest.raises(dc.DataError, match=words):
        times(*cells, **options)
