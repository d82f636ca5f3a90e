"""Tables that invite a wrong reading: each is read rightly, or gets a warning, or is refused."""

import pytest

from msfilter.tables.panel import read_panel
from msfilter_core.errors import InputError


@pytest.mark.parametrize(
    ("text", "times", "values"),
    [
        ("name,time,value\nz,1,1\ntotal,1,3\nz,2,2\ntotal,2,4\n", [1, 2], [3, 4]),
        ("name,time,value\nz,1,1\nz,2,2\ntotal,2,4\n", [1, 2], [None, 4]),
        ("year,quarter,total\n2020,4,1\n2021,1,2\n", [0, 92], [1, 2]),
        ("date,day,total\n2024-01-05,5,1\n2024-02-10,10,2\n", [0, 36], [1, 2]),
        ("hour,day,total\n12,0.5,1\n18,0.75,2\n", [12, 18], [1, 2]),
        ("date,total\n13/01/24,1\n14/01/24,2\n", [0, 1], [1, 2]),
        ("Time,0,1,2,Mean\ntotal,4,5,6,5\n", [0, 1, 2], [4, 5, 6]),
    ],
)
def test_read_without_a_warning(save, text, times, values):
    panel = read_panel(save(text), ["z", "total"])
    found = [None if str(value) == "nan" else value for value in panel.series[""].values["total"].tolist()]
    assert (panel.times.tolist(), found, panel.notices) == (times, values, [])


def test_a_last_series_may_be_called_like_a_summary(save):
    panel = read_panel(save("cat,time,z\nTom,1,1\nTom,2,2\nMax,1,3\nMax,2,4\n"), ["z"], series="cat")
    assert panel.series["Max"].values["z"].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("day,hour,z\n1,6,1\n2,12,2\n", "time by a guess", "'hour' alone"),
        ("year,day,z\n2022,10,1\n2023,20,2\n", "time by a guess", "'day' alone"),
        ("day,time,z\n1,08:00,1\n2,09:00,2\n", "time by a guess", "'time' alone"),
        ("date,z\n24/01/13,1\n24/01/14,2\n", "time by a guess", "date_order=ymd"),
        ("date,z\n240131,1\n240201,2\n", "time by a guess", "plain number"),
        ("date,z\n2024013123,1\n2024020100,2\n", "time by a guess", "plain number"),
        ("month,z\n2023.12,1\n2024.01,2\n", "time by a guess", "plain number"),
        ("time,z\n0930,1\n1000,2\n", "time by a guess", "plain number"),
        ("time,z,note\n1,1,a\n2,2,b\n3,oops\n", "row left out", "line 4"),
        ("well,time,z\n#1,1,1\nb,2,3\nb,3,4\n", "row left out", "line 2 is taken for a comment"),
        ("time,name,value,unit\n1,z,2,mg\n2,z,3000,ug\n", "mixed units", "'mg', 'ug'"),
    ],
)
def test_warned_of(save, text, code, words):
    (notice,) = read_panel(save(text), ["z"]).notices
    assert notice.code == code
    assert words in notice.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day,time,z\n1,08:00,1\n2,08:00,2\n", "spread over"),
        ("time,z\n2024-01-01T00:00+02:00,1\n2024-01-01T03:00,2\n", "line 3.*time zone"),
        ("time,z\n58:00,1\n59:00,2\n1:00:00,3\n", "line 4.*h:mm or m:ss"),
        ("year,z\n2001-02,1\n2002-03,2\n", "span of two years"),
        ("Time,O,1,2,3\nz,1,2,3,4\ny,1,2,3,4\n", "'O' is not a time"),
        ("Time,,1,2,3\nz,1,2,3,4\ny,1,2,3,4\n", "column 2.*without a time"),
        ("Time,0,1,2,3x\nz,1,2,3,4\ny,1,2,3,4\n", "'3x' is not a time"),
        ("Time,0,1,2\ny,1,2,3\nz,OVER,OVER,OVER\n", "what the limit is"),
    ],
)
def test_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_declaring_the_layout_does_not_pass_over_a_faulty_time(read):
    with pytest.raises(InputError, match="'O' is not a time"):
        read("Time,O,1,2,3\nz,1,2,3,4\n", layout="columns")
