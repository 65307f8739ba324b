"""Observed states give the same chain however their table was laid out."""

import datetime

import numpy as np
import pytest

from jumpchain.formats.matrices import import_chain, looks_like_chain
from jumpchain.schemas.errors import InputError
from tests.engine.markov.chains import solve
from tests.formats.matrices.test_files import workbook

SEQUENCES = {"p1": "aabab", "p2": "bbba", "p3": "abbaa"}
COUNTS = [[2, 3], [3, 3]]
VISITS = [(who, at, state) for who, states in SEQUENCES.items() for at, state in enumerate(states)]


def table(header, form, visits=VISITS):
    return header + "\n" + "".join(form(*visit) + "\n" for visit in visits)


LONG = table("id,time,state", "{},{},{}".format)
ROWS = "".join(",".join(states) + "\n" for states in SEQUENCES.values())
WIDE = "".join(f"{who},{','.join(states)}\n" for who, states in SEQUENCES.items())
COLUMNS = "a,b,a\na,b,b\nb,b,b\na,a,a\nb,,a\n"
LAYOUTS = {
    "long": LONG,
    "long, in any order": table("State;Patient ID;Year", "{2};{0};201{1}".format, VISITS[::-1]),
    "long, other columns": table("PTNUM,age,years,statemax,state", "{0},5{1}.5,{1},b,{2}".format),
    "long, unknown header for the state": table("subject visit mood", "{} {} {}".format),
    "long, unknown header for the subject": table("horse,day,status", "{},{},{}".format),
    "long, no times": table("id,state", "{0},{2}".format),
    "long, days": table("id,date,state", lambda who, at, state: f"{who},{at + 20}/02/2020,{state}"),
    "long, ends of months": table(
        "loan_id,as_of_date,rating",
        lambda who, at, state: f"{who},{datetime.date(2021, at + 2, 1) - datetime.timedelta(1)},{state}",
    ),
    "long, titles": "Visits, by patient\n\n" + LONG + "\nSource: the clinic\n",
    "long, workbook": workbook([["Read me"]], [["id", "time", "state"], *map(list, VISITS)]),
    "rows": ROWS,
    "rows, spaces": ROWS.replace(",", " "),
    "rows, named": "id,t1,t2,t3,t4,t5\n" + WIDE,
    "rows, years": "firm,2016,2017,2018,2019,2020\n" + WIDE.replace("a\np3", "a,NA\np3"),
    "rows, other columns": "sex,w5,w4,w3,w2,w1,id\n"
    + "".join(f"f,{','.join(f'{it:5}'[::-1])},{who}\n" for who, it in SEQUENCES.items()),
    "columns": COLUMNS,
    "columns, named": "day,p1,p2,p3\n" + "".join(f"{at},{line}\n" for at, line in enumerate(COLUMNS.split())),
    "one column": "weather\n" + "\nNA\n".join(map("\n".join, SEQUENCES.values())),
    "one row": ",NA,".join(map(",".join, SEQUENCES.values())),
}


def imported(file, **options):
    return import_chain(file if isinstance(file, bytes) else file.encode(), **options)


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_counts(name):
    file = LAYOUTS[name]
    result = solve(imported(file).chain, ["estimate"])
    order = np.argsort(result["states"])
    assert (sorted(result["states"]), result["time"]) == (["a", "b"], "discrete")
    assert np.array(result["estimate"]["counts"])[np.ix_(order, order)].tolist() == COUNTS
    assert looks_like_chain(file if isinstance(file, bytes) else file.encode())


def test_numbered_visits_are_never_taken_for_an_edge_list():
    found = imported("id,time,state\n1,1,1\n1,2,2\n2,1,1\n2,2,1\n", normalize=True)
    assert found.format == "visits"
    assert solve(found.chain, ["estimate"])["estimate"]["matrix"] == [[0.5, 0.5], [0, 1]]


@pytest.mark.parametrize("form", ["{} -> {}: 1", "{} → {} 1", "{},{},1", "{} {} 1"])
@pytest.mark.parametrize("edges", [["aa"], ["ab", "ba"], ["ab", "bc", "ca"]])
def test_an_edge_list_of_equal_weights_is_never_taken_for_sequences(form, edges):
    text = "\n".join(form.format(*edge) for edge in edges)
    assert import_chain(text.encode()).chain["transitions"] == [[*edge, 1] for edge in edges]


def test_a_matrix_without_row_labels_may_be_headed_like_visits():
    assert import_chain(b"id,state\n0.5,0.5\n0.25,0.75").chain["matrix"] == [[0.5, 0.5], [0.25, 0.75]]


def test_spellings_of_a_word_are_one_state_and_genotypes_are_not():
    found = imported("state\nWell\nwell\nwell.\nwell\nAaBb\naabb\n")
    assert found.chain["sequences"] == [["well"] * 4 + ["AaBb", "aabb"]]
    assert "'Well' in line 2 was read as 'well'." in found.warnings


def test_a_matrix_may_have_the_usual_headers_for_its_states():
    assert imported("state,day,night\nday,1,3\nnight,2,2\n", normalize=True, orientation="rows").format == "csv"


def test_options_name_the_columns_and_the_moves():
    file = "who,when,how,dose,arm\nx,0,1.0,2,low\nx,0.5,2.0,3,low\nx,2,,3,low\ny,0,1.0,,high\ny,1.5,1.0,4,high\n"
    columns = {"subject_column": "WHO", "time_column": "when", "state_column": "how"}
    chain = imported(file, **columns, covariates=["dose,arm"], allowed=["1-2", "[[2, 1]]"], exact=["2"]).chain
    assert (chain["time"], chain["allowed"], chain["exact"]) == ("continuous", [["1", "2"], [2, 1]], ["2"])
    assert chain["panel"] == {
        "subject": list("xxxyy"),
        "time": [0, 0.5, 2, 0, 1.5],
        "state": ["1", "2", None, "1", "1"],
        "covariates": {"dose": [2, 3, 3, None, 4], "arm": ["low"] * 3 + ["high"] * 2},
    }


def test_uneven_times_across_a_table_make_a_panel():
    chain = imported("id,month0,month6,month18\n1,1,2,\n2,1,NA,2\n3,2,2,1\n").chain
    assert (chain["time"], chain["panel"]["time"]) == ("continuous", [0, 6, 0, 18, 0, 6, 18])


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        (LONG, {"allowed": ["a->b"]}, "line 5: The subject 'p1' goes from 'b' .row 3, time 2.* makes impossible"),
        (LONG, {"allowed": ["a<->b"]}, "one direction"),
        (LONG, {"exact": ["c"]}, "/exact: Unknown state 'c'"),
        (LONG, {"covariates": ["sex"]}, "no column 'sex'"),
        (LONG, {"colour": "red"}, "Unknown option 'colour'"),
        (LONG + "p3,4,b\n", {}, "line 16: .* in no time"),
        ("id,time,x,y\n1,1,1,2\n1,2,2,2\n", {}, "which column holds the states"),
        ("a,b,time,state\n1,1,2,1\n1,1,3,2\n2,1,1,1\n", {}, "which column tells the subjects apart"),
        ("id,time,state\n1,1,0.5\n1,2,2\n", {}, "line 2: '0.5' cannot be a state"),
        ("a,b,a\nb,b,a\na,a,b\n", {}, "a row or a column"),
        ("0.5,0.5\n0.1,0.9\n", {"exact": ["1"]}, "holds a finished chain"),
    ],
)
def test_a_fault_is_named_and_placed(file, options, message):
    with pytest.raises(InputError, match=message):
        imported(file, **options)
