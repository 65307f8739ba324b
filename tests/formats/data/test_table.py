"""A table of data gives the same columns however it was saved."""

import datetime
import gzip
import io

import numpy as np
import openpyxl
import pytest

from jumpchain.formats.data import read_table
from jumpchain.schemas.columns import days
from jumpchain.schemas.errors import InputError

CLEAN = "day,ward,cases\n0,east,1.5\n1,east,\n2.5,west,1200\n"


def workbook(*rows):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(data)
    return data.getvalue()


SAVED = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "spaced commas": "Cases in 2020\n" + CLEAN.replace(",", ", "),
    "german": "Cases, by ward\nday;ward;cases\n0;east;1,5\n1;east;-\n2,5;west;1.200,0\n",
    "titles and notes": f"Outbreak,,\nExported,2020-03-01,\n,,\n{CLEAN},,\nTotal,,1201.5\nSource: the ward book,,\n",
    "units": CLEAN.replace("cases\n", "cases\n(d),,(per ward)\n"),
    "write.csv": '"","day","ward","cases"\n"1",0,"east",1.5\n"2",1,"east",NA\n"3",2.5,"west",1200\n',
    "write.table": '"day" "ward" "cases"\n"1" 0 "east" 1.5\n"2" 1 "east" NA\n"3" 2.5 "west" 1200\n',
    "savetxt": "# A note\n# day ward cases\n0 east 1.5\n1 east nan\n2.5 west 1.2e3\n",
    "markdown": "| day | ward | cases |\n|---|---|---|\n| 0 | east | 1.5 |\n| 1 | east | |\n| 2.5 | west | 1,200 |\n",
    "joined": CLEAN.replace("2.5", "day,ward,cases\n2.5"),
    "short row": CLEAN.replace("east,\n", "east\n"),
    "xlsx": workbook(["Outbreak"], [], ["Day", "Ward", "Cases"], [0, "east", 1.5], [1, "east"], [2.5, "west", 1200]),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_table_is_read_however_it_was_saved(name):
    table = read_table(SAVED[name])
    assert table.times("day") == [0, 1, 2.5]
    assert table.labels("ward") == ["east", "east", "west"]
    np.testing.assert_array_equal(table.numbers("cases"), [1.5, np.nan, 1200])


@pytest.mark.parametrize(
    "written",
    [
        ("2020-02-03", "2020-02-28"),
        ("2020/2/3", "2020/2/28"),
        ("03/02/2020", "28/02/2020"),
        ("2/3/20 12:00 AM", "2/28/20 12:00 AM"),
        ("03.02.2020", "28.02.2020"),
        ("03FEB2020", "28-Feb-20"),
        ('"February 3, 2020"', "28 Feb 2020"),
        ("20200203", "20200228"),
        ("2020-02-03T01:00:00+01:00", "2020-02-28 00:00:00 UTC"),
    ],
)
def test_dates(written):
    assert read_table("date,n\n{},1\nNA,2\n{},3\n".format(*written)).times("date") == ["2020-02-03", None, "2020-02-28"]


def test_the_dates_of_a_workbook_count_days():
    dates = read_table(workbook(["date"], [datetime.datetime(2020, 3, 1, 12)], [datetime.date(2020, 2, 28)])).times(
        "date"
    )
    elapsed, origin = days(dates, lambda index: ())
    assert (elapsed.tolist(), origin) == ([2.5, 0], datetime.datetime(2020, 2, 28))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,n\n01/02/2020,1\n01/03/2020,2\n", "line 2, column 1: .*the day or the month"),
        ("t,n\n13/02/2020,1\n02/14/2020,2\n", "line 3, column 1: There is no such date"),
        ("t,n\n1,1\nsoon,2\n3,3\n", "line 3, column 1: 'soon' is not a number"),
        ("t;n\n1.234;0,5\n2;1\n", "line 2, column 1: .*decimals or thousands"),
        ("t,n\n1,1\n2,5,2\n", "line 3: This row has 3 cells"),
        ("t n m\n1 1 1\n2 2\n3 3 3\n", "line 3: This row has 2 cells"),
        ("t,n\n", "a header but no rows"),
        ("1,2\n3,4\n", "names its columns"),
        ("t,t\n3,4\n", "Two columns"),
        ("day,n\n3,4\n", "no column 't'. There are 'day', 'n'"),
    ],
)
def test_a_fault_is_named_and_placed(text, message):
    with pytest.raises(InputError, match=message):
        read_table(text).times("t")
