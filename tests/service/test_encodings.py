import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest

from jumpchain.schemas.paths import gather, narrowed, page_json, paths_csv, paths_npz, trajectory_json
from jumpchain.schemas.tables import table_csv
from jumpchain.schemas.trajectories import Jumps, Selection, Trajectories

VALUES = np.array([[[2.0**53, 0, 10], [0.1 + 0.2, np.nan, 1e-300]], [[1, 2, 3], [100.0, -np.inf, 1e22]]])
PATHS = Trajectories(
    7, np.array([0, 0.5, 10]), ["X", "null"], VALUES, [True, False], [{"drawn": {"k": k}} for k in (1, 2.5)]
)
JUMPS = Jumps(7, 3, PATHS.times, PATHS.names, VALUES[0], PATHS.whole, [None, "=cmd", 'a,"b"'], more=True)


def rows(data):
    return list(csv.reader(io.StringIO(data.decode(), newline="")))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(1)", "\tx", "\r=1", " =1", "-1+1"])
def test_text_that_a_spreadsheet_would_run_is_marked_as_text(text):
    assert rows(table_csv([[text]])) == [["'" + text]]


def test_other_cells_come_back_as_they_went():
    cells = ["-1", "+2.5e3", 'a,"b"\nc', "β", -0.1, 2**53, None, float("nan")]
    assert rows(table_csv([cells])) == [[*cells[:4], "-0.1", "9007199254740992", "", ""]]


def test_csv_of_trajectories_keeps_every_digit():
    header, *body = rows(paths_csv(PATHS))
    assert header == ["trajectory", "time", "X", "null", "k"]
    assert body[0][:3] == ["7", "0", "9007199254740992"]
    read = np.array([[float(cell or "nan") for cell in row] for row in body])
    np.testing.assert_array_equal(read[:, :2], [[index, time] for index in (7, 8) for time in PATHS.times])
    np.testing.assert_array_equal(
        read[:, 2:4], np.where(np.isfinite(VALUES), VALUES, np.nan).swapaxes(1, 2).reshape(6, 2)
    )
    assert read[:, 4].tolist() == [1] * 3 + [2.5] * 3


def test_json_writes_counts_as_integers_and_the_undefined_as_null():
    text = page_json(PATHS, 100)
    assert b'"X":[9007199254740992,0,10]' in text
    assert json.loads(text)["trajectories"][0] == {
        "index": 7,
        "values": {"X": [2**53, 0, 10], "null": [0.1 + 0.2, None, 1e-300]},
        "drawn": {"k": 1},
    }


def test_a_page_of_jumps_says_where_the_next_begins():
    assert json.loads(trajectory_json(JUMPS))["next_offset"] == 6
    assert json.loads(trajectory_json(replace(JUMPS, more=False)))["next_offset"] is None
    assert [row[-1] for row in rows(paths_csv(JUMPS))] == ["reaction", "", "'=cmd", 'a,"b"']


def test_npz_opens_without_pickle():
    arrays = np.load(io.BytesIO(paths_npz(PATHS)), allow_pickle=False)
    assert list(arrays["names"]) == PATHS.names and list(arrays["index"]) == [7, 8]
    np.testing.assert_array_equal(arrays["values"], VALUES)
    assert list(np.load(io.BytesIO(paths_npz(JUMPS)))["reactions"]) == ["", "=cmd", 'a,"b"']


@pytest.mark.parametrize(
    ("value", "size"), [(255, 1), (256, 2), (2**32 - 1, 4), (2**32, 8), (-1, 8), (0.5, 8), (np.nan, 8)]
)
def test_counts_are_stored_narrow_and_come_back_the_same(value, size):
    block = replace(PATHS, values=np.where(VALUES == 3, value, 1.0), whole=[True, True])
    assert narrowed(block).values.itemsize == size
    np.testing.assert_array_equal(gather([narrowed(block)], Selection(7, 2)).values, block.values, strict=True)


def test_a_selection_is_gathered_across_blocks_or_not_at_all():
    blocks = [replace(PATHS, first=9), PATHS, replace(PATHS, first=12), replace(PATHS, first=11, case=0)]
    across = gather(blocks, Selection(8, 2))
    np.testing.assert_array_equal(across.values, VALUES[::-1])
    assert (across.first, across.details) == (8, PATHS.details[::-1])
    assert gather(blocks, Selection(10, 3)) is None
    assert gather(blocks, Selection(7, 1, jumps=(0, 5))) is None
