"""A matrix file gives the same chain however it was saved, or a message that names the cause."""

import gzip
import io
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io as scipy_io
from scipy import sparse

from jumpchain.formats.matrices import import_chain, looks_like_chain
from jumpchain.schemas.errors import InputError
from tests.engine.markov.chains import solve

MATRIX = [[0.5, 0.25, 0.25], [0, 0.1, 0.9], [0.7, 0.3, 0]]
NUMBERED, NAMED, SPACED = ["0", "1", "2"], ["a", "b", "c"], ["Red Oak", "Stage 2", "Beech"]
PLAIN = "0.5,0.25,0.25\n0,0.1,0.9\n0.7,0.3,0\n"
LABELLED = ",a,b,c\na,0.5,0.25,0.25\nb,0,0.1,0.9\nc,0.7,0.3,0\n"
EDGES = "a,a,0.5\na,b,0.25\na,c,0.25\nb,b,0.1\nb,c,0.9\nc,a,0.7\nc,b,0.3\n"
TRIPLES = "0 0 0.5\n0 1 0.25\n0 2 0.25\n1 1 0.1\n1 2 0.9\n2 0 0.7\n2 1 0.3\n"
COORDINATE = "%%MatrixMarket matrix coordinate real general\n"


def relabelled(text, names):
    return "".join(dict(zip(NAMED, names, strict=True)).get(letter, letter) for letter in text)


def workbook(*sheets):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet() if number else book.active
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def matrix_market(matrix):
    scipy_io.mmwrite(saved := io.BytesIO(), matrix)
    return saved.getvalue()


def imported(file, **options):
    return import_chain(file if isinstance(file, bytes) else file.encode(), **options)


def one_step(chain):
    return solve(chain, ["power"], steps=1)["power"]


SHEET = [[None, *NAMED], *([name, *row] for name, row in zip(NAMED, MATRIX, strict=True))]
FILES = {
    "csv": (PLAIN, "csv", NUMBERED),
    "tsv": (PLAIN.replace(",", "\t"), "tsv", NUMBERED),
    "spaces": (PLAIN.replace(",", "   "), "text", NUMBERED),
    "comma and space": (PLAIN.replace(",", ", "), "csv", NUMBERED),
    "decimal commas": (PLAIN.replace(",", ";").replace(".", ","), "csv", NUMBERED),
    "decimal commas and spaces": (PLAIN.replace(",", " ").replace(".", ","), "text", NUMBERED),
    "quoted decimal commas": ('"0,5","0,25","0,25"\n0,"0,1","0,9"\n"0,7","0,3",0\n', "csv", NUMBERED),
    "declared separator": ("sep=;\n" + LABELLED.replace(",", ";"), "csv", NAMED),
    "trailing separators": (PLAIN.replace("\n", ",,\n"), "csv", NUMBERED),
    "margin": (",,,,\n" + "".join(f",{line}\n" for line in LABELLED.split()), "csv", NAMED),
    "margin without labels": ("".join(f",{line}\n" for line in PLAIN.split()), "csv", NUMBERED),
    "by columns": ("0.5,0,0.7\n0.25,0.1,0.3\n0.25,0.9,0\n", "csv", NUMBERED),
    "empty cells": ("0.5,0.25,0.25\n,0.1,0.9\n0.7,0.3,\n", "csv", NUMBERED),
    "dashes": ("0.5 0.25 0.25\n- 0.1 0.9\n0.7 0.3 –\n", "text", NUMBERED),
    "short row under a header": (LABELLED.replace("0.3,0\n", "0.3\n"), "csv", NAMED),
    "percent signs": ("50%,25%,25 %\n0%,10%,90%\n70.0%,30%,0%\n", "csv", NUMBERED),
    "bare percentages": ("50,25,25\n0,10,90\n70,30,0\n", "csv", NUMBERED),
    "fractions": ("1/2,¼,1 / 4\n0,1/10,9/10\n7/10,=3/10,0\n", "csv", NUMBERED),
    "exponents": ("5e-1 2.5E-01 2.5D-1\n0 .1 +.9\n.7 .3 0.\n", "text", NUMBERED),
    "labels": (LABELLED, "csv", NAMED),
    "corner": ("from/to" + LABELLED, "csv", NAMED),
    "corner named from": ("from" + LABELLED, "csv", NAMED),
    "no corner": ('"a" "b" "c"\n"a" 0.5 0.25 0.25\n"b" 0 0.1 0.9\n"c" 0.7 0.3 0\n', "text", NAMED),
    "no corner, with commas": (LABELLED[1:], "csv", NAMED),
    "header alone": ("a,b,c\n" + PLAIN, "csv", NAMED),
    "row labels alone": (LABELLED.partition("\n")[2], "csv", NAMED),
    "columns in another order": (",c,a,b\na,0.25,0.5,0.25\nb,0.9,0,0.1\nc,0,0.7,0.3\n", "csv", NAMED),
    "columns in another case": (
        ",a,a-,a+\nA+,.25,.25,.5\nA,.1,.9,0\nA-,.3,0,.7\n",
        "csv",
        ["A+", "A", "A-"],
    ),
    "columns without names": ("state,p,q,r" + LABELLED[6:], "csv", NAMED),
    "labels last": ("c,b,a,state\n.25,.25,.5,a\n.9,.1,0,b\n0,.3,.7,c\n", "csv", NAMED),
    "remarks": (",a,b,c,Remarks\na,.5,.25,.25,new\nb,0,.1,.9,\nc,.7,.3,0,as before\n", "csv", NAMED),
    "no-break spaces": (relabelled(LABELLED, SPACED).replace(" ", "\xa0"), "csv", SPACED),
    "full-width digits": (PLAIN.replace("0.5", "０．５"), "csv", NUMBERED),
    "accents typed two ways": (EDGES.replace("a", "e\u0301", 1).replace("a", "é"), "edge_list", ["é", "b", "c"]),
    "numbers as labels": (relabelled(LABELLED, NUMBERED), "csv", NUMBERED),
    "numbers in another order": ("n,30,10,20\n10,.25,.5,.25\n20,.9,0,.1\n30,0,.7,.3\n", "csv", ["10", "20", "30"]),
    "numbers and names": (relabelled(LABELLED, ["0", "1", "2+"]), "csv", ["0", "1", "2+"]),
    "numbers as header": ("0,1,2\n" + PLAIN, "csv", NUMBERED),
    "numbered rows": (",a,b,c\n0,0.5,0.25,0.25\n1,0,0.1,0.9\n2,0.7,0.3,0\n", "csv", NAMED),
    "numbered columns": (LABELLED.replace(",a,b,c", '"","V1","V2","V3"'), "csv", NAMED),
    "from and to": (",to a,to b,to c\nfrom a,.5,.25,.25\nfrom b,0,.1,.9\nfrom c,.7,.3,0\n", "csv", NAMED),
    "names that R changed": (",Red.Oak,Stage.2,Beech\n" + relabelled(LABELLED[7:], SPACED), "csv", SPACED),
    "names with spaces": (relabelled(LABELLED.replace(",", " "), SPACED), "text", SPACED),
    "names with commas": (relabelled(LABELLED, ['"x, y"', '"[0,5)"', "=1+1"]), "csv", ["x, y", "[0,5)", "=1+1"]),
    "names of edge columns": (relabelled(LABELLED, ["start", "end", "n"]), "csv", ["start", "end", "n"]),
    "title": ("Succession, after Horn (1975)\n\n" + LABELLED, "csv", NAMED),
    "title without labels": ("Table 1\n" + PLAIN, "csv", NUMBERED),
    "title with a comma": ("Succession, by year\n" + PLAIN, "csv", NUMBERED),
    "title above spaces": ("Table 1: how the trees follow each other\n" + PLAIN.replace(",", " "), "text", NUMBERED),
    "title with a number": ("Year,2024,,\n,,,\n" + LABELLED, "csv", NAMED),
    "notes below": (LABELLED + "\nSource: a survey,,,\nplots,120,,\n", "csv", NAMED),
    "an empty name alone": ('""\n' + LABELLED.replace(",", " "), "text", NAMED),
    "an empty name in single quotes": ("''\n" + LABELLED, "csv", NAMED),
    "blank rows": (LABELLED.replace("\n", "\n\n,,,\n"), "csv", NAMED),
    "comments": ("# made by hand, 2024\n" + PLAIN.replace("0.9", "0.9 # check"), "csv", NUMBERED),
    "totals": (",a,b,c,Total\na,.5,.25,.25,1\nb,0,.1,.9,1\nc,.7,.3,0,1\nTotal,1.2,.65,1.15,3\n", "csv", NAMED),
    "markdown": ("| |a|b|c|\n|---|--:|--:|--:|\n|a|.5|.25|.25|\n|b|0|.1|.9|\n|c|.7|.3|0|\n", "text", NAMED),
    "latex": (
        "\\begin{pmatrix}\n" + PLAIN.replace(",", " & ").replace("\n", " \\\\\n") + "\\end{pmatrix}",
        "text",
        NUMBERED,
    ),
    "pandas": (
        "to      a     b     c\nfrom\na     0.5  0.25  0.25\nb     0.0  0.10  0.90\nc     0.7  0.30  0.00",
        "text",
        NAMED,
    ),
    "printed by R": (
        "     [,1] [,2] [,3]\n[1,]  0.5 0.25 0.25\n[2,]  0.0 0.10 0.90\n[3,]  0.7 0.30 0.00\n",
        "text",
        NUMBERED,
    ),
    "printed by MATLAB": ("P =\n\n" + PLAIN.replace(",", "    "), "text", NUMBERED),
    "byte-order mark": (LABELLED.encode("utf-8-sig"), "csv", NAMED),
    "utf-16": (LABELLED.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), "tsv", NAMED),
    "utf-16 without a mark": (LABELLED.encode("utf-16-be"), "csv", NAMED),
    "windows-1252": (relabelled(LABELLED, ["é", "ß", "€"]).encode("cp1252"), "csv", ["é", "ß", "€"]),
    "carriage returns": (LABELLED.replace("\n", "\r"), "csv", NAMED),
    "gzip": (gzip.compress(LABELLED.encode()), "csv", NAMED),
    "xlsx": (workbook(SHEET), "xlsx", NAMED),
    "xlsx with a title": (workbook([["Weather"], [], *([None, *row] for row in SHEET)]), "xlsx", NAMED),
    "xlsx with notes first": (workbook([["Read me"]], MATRIX), "xlsx", NUMBERED),
    "xlsx with gaps": (workbook([["=1/2", "25%", 0.25], [None, 0.1, 0.9], [0.7, 0.3]]), "xlsx", NUMBERED),
    "edge list": (EDGES, "edge_list", NAMED),
    "edge list with a header": ("Moves\nFrom,To,Probability\n" + EDGES + "\nSource: a survey\n", "edge_list", NAMED),
    "edge list with any header": ("old,new,share\n" + EDGES, "edge_list", NAMED),
    "edge list reordered": (
        "p,to,from\n" + "\n".join(",".join(it.split(",")[::-1]) for it in EDGES.split()),
        "edge_list",
        NAMED,
    ),
    "edge list with decimal commas": (EDGES.replace(",", ";").replace(".", ","), "edge_list", NAMED),
    "edge list of numbers": (TRIPLES, "edge_list", NUMBERED),
    "arrows": ("\n".join("{} -> {}: {}".format(*it.split(",")) for it in EDGES.split()), "edge_list", NAMED),
    "arrows with remarks": (
        "Moves\nfrom -> to: chance\n" + "".join("{} → {}: {} # ok\n".format(*it.split(",")) for it in EDGES.split()),
        "edge_list",
        NAMED,
    ),
    "networkx": (
        "\n".join("{} {} {{'weight': {}}}".format(*it.split(",")) for it in EDGES.split()),
        "edge_list",
        NAMED,
    ),
    "matrix market": (matrix_market(sparse.coo_array(MATRIX)), "matrix_market", NUMBERED),
    "matrix market by columns": (matrix_market(sparse.coo_array(MATRIX).T), "matrix_market", NUMBERED),
    "matrix market array": (matrix_market(np.array(MATRIX)), "matrix_market", NUMBERED),
    "prism": ("3 7\n" + TRIPLES, "prism", NUMBERED),
    "prism with actions": (
        "# Transitions (DTMC)\n3 8\n0 0 .25 x\n" + TRIPLES.replace("0.5", ".25 y"),
        "prism",
        NUMBERED,
    ),
    "storm": ("dtmc\n" + TRIPLES, "prism", NUMBERED),
    "json": (str(MATRIX), "numpy", NUMBERED),
    "json chain": (f'{{"states": ["a", "b", "c"], "matrix": {MATRIX}}}', "json", NAMED),
    "numpy repr": (repr(np.array(MATRIX, np.float32)), "numpy", NUMBERED),
    "numpy print": (str(np.array(MATRIX)), "numpy", NUMBERED),
    "numpy scalars": (str([list(row) for row in np.array(MATRIX)]), "numpy", NUMBERED),
    "numpy script": (f"states = ['a', 'b', 'c']\nP = np.array(  # daily\n  {MATRIX}\n)\n", "numpy", NAMED),
    "data frame": (
        "pd.DataFrame([[.25,.5,.25], [.9,0,.1], [0,.7,.3]], index=['a','b','c'], columns=['c','a','b'])",
        "numpy",
        NAMED,
    ),
    "bracketed rows": ("\n".join(map(str, MATRIX)), "numpy", NUMBERED),
    "mathematica": ("{{1/2, 1/4, 1/4}, {0, .1, .9}, {.7, .3, 0}}", "numpy", NUMBERED),
    "matlab": ("P = [1/2 .25 .25; 0, .1, .9; .7 .3 0];", "matlab", NUMBERED),
    "matlab over lines": ("P = [ % daily\n.5 .25 ...\n .25\n0 .1 .9;\n.7 .3 0\n];\n", "matlab", NUMBERED),
    "r by rows": ("P <- matrix(c(.5, .25, .25,\n 0, .1, .9,\n .7, .3, 0), nrow = 3, byrow = TRUE)", "r", NUMBERED),
    "r with names": (
        'matrix(c(.25,.9,0, .5,0,.7, .25,.1,.3), 3, dimnames=list(c("a","b","c"), c("c","a","b")))',
        "r",
        NAMED,
    ),
    "r rownames": ("P <- rbind(c(.5,.25,.25), c(0,.1,.9), c(.7,.3,0))\nrownames(P) <- c('a','b','c')", "r", NAMED),
    "r dput": ("structure(c(.5, 0, .7, .25, .1, .3, .25, .9, 0), dim = c(3L, 3L))", "r", NUMBERED),
    "r rbind": ("rbind(a = c(.5, .25, .25), b = c(0, .1, .9), c = c(.7, .3, 0))", "r", NAMED),
    "r markovchain": (
        'new("markovchain", states = c("a", "b", "c"),\n'
        "transitionMatrix = matrix(data = c(.5,.25,.25,0,.1,.9,.7,.3,0), byrow = T, nrow = 3))",
        "r",
        NAMED,
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_every_form_gives_the_same_chain(name):
    file, format, states = FILES[name]
    found = imported(file)
    assert (found.format, found.chain["states"], found.chain["time"]) == (format, states, "discrete")
    assert one_step(found.chain) == MATRIX
    assert looks_like_chain(file if isinstance(file, bytes) else file.encode())


@pytest.mark.parametrize(
    ("file", "orientation"),
    [
        ("[[0, 1, 0], [0, 0, 1], [1, 0, 0]]", "rows"),
        ("np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]]).T", "rows"),
        ("np.transpose(np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]]))", "rows"),
        ("[0 0 1; 1 0 0; 0 1 0]'", "rows"),
        ("matrix(c(0,0,1, 1,0,0, 0,1,0), 3, 3)", "rows"),
        ("t(matrix(c(0,1,0, 0,0,1, 1,0,0), 3, 3))", "rows"),
        ("cbind(c(0,0,1), c(1,0,0), c(0,1,0))", "rows"),
        ("0,0,1\n1,0,0\n0,1,0", "columns"),
        (",1,\n,,1\n1,,", "rows"),
        (COORDINATE + "3 3 3\n2 1 1\n3 2 1\n1 3 1", "columns"),
        ("%%MatrixMarket matrix array integer general\n3 3\n0\n0\n1\n1\n0\n0\n0\n1\n0", "rows"),
    ],
)
def test_a_cycle_needs_its_orientation_and_keeps_it(file, orientation):
    with pytest.raises(InputError, match="Both the rows and the columns"):
        imported(file)
    assert one_step(imported(file, orientation=orientation).chain) == [[0, 1, 0], [0, 0, 1], [1, 0, 0]]


@pytest.mark.parametrize(
    ("file", "matrix"),
    [
        ("1", [[1]]),
        (",a\na,1", [[1]]),
        (",1\n1,", [[0, 1], [1, 0]]),
        (",1\n,1", [[0, 1], [0, 1]]),
        ("1,\n1,", [[1, 0], [1, 0]]),
        (",0,1\n0,0,1\n1,.5,.5", [[0, 1], [0.5, 0.5]]),
        ("   0  1\n0  0  1\n1  1  0", [[0, 1], [1, 0]]),
        ("from,a,b\na,.9,.1\nb,.5,.5", [[0.9, 0.1], [0.5, 0.5]]),
        ("a,b\n.9,.1\n.5,.5", [[0.9, 0.1], [0.5, 0.5]]),
        ("a,.9,.1\nb,.5,.5", [[0.9, 0.1], [0.5, 0.5]]),
        ("a,b,1\nb,a,1", [[0, 1], [1, 0]]),
        ("[0 1; 1 0 ...]", [[0, 1], [1, 0]]),
        ("from,to,rate\na,a,.9\na,b,.1\nb,a,1", [[0.9, 0.1], [1, 0]]),
        ("a -> a: 3 / 4\na -> b = 1 / 4\nb -> a 100 %", [[0.75, 0.25], [1, 0]]),
        ("0,1,1\n1,2,1\n2,0,1", [[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
        ("1,000;0,000\n0,500;0,500", [[1, 0], [0.5, 0.5]]),
        ("%%MatrixMarket matrix coordinate real symmetric\n2 2 3\n1 1 .9\n2 1 .1\n2 2 .9", [[0.9, 0.1], [0.1, 0.9]]),
        ("%%MatrixMarket matrix array real symmetric\n2 2\n.9\n.1\n.9", [[0.9, 0.1], [0.1, 0.9]]),
    ],
)
def test_small_tables_that_could_be_read_in_two_ways(file, matrix):
    assert one_step(imported(file).chain) == matrix


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("-2,2\n1000,−1000", {}),
        ("-2;2,0\n1.000,0;-1 000", {}),
        ('-2.0,2.0\n"1,000","-1,000"', {}),
        ("-,2\n1000,-", {"time": "continuous", "orientation": "rows"}),
        ("from,to,rate\nx,y,2\ny,x,1000", {}),
        ("2 3\n0 1 2\n1 0 1000\n1 1 5", {}),
        ("ctmc\n0 1 2\n1 0 1000", {}),
        (COORDINATE + "2 2 4\n1 1 -2\n2 1 2\n1 2 1000\n2 2 -1000", {}),
    ],
)
def test_rates(file, options):
    chain = imported(file, **options).chain
    assert chain["time"] == "continuous"
    assert solve(chain, ["mean_first_passage"])["mean_first_passage"][0][1] == 0.5
    assert solve(chain, ["stationary"])["stationary"] == [pytest.approx([1000 / 1002, 2 / 1002])]


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("One year (%)\nFrom/To,A,B,D,NR\nA,80,10,--,10\nB,5,75,15,5", {}),
        ("Rating;NR;A;B;D\nA;10,0%;80,0%;10,0%;-\nB;5,0%;5,0%;75,0%;15,0%", {}),
        ("A B D NR\nA .8 .1 0 .1\nB .05 .75 .15 .05", {}),
        (",A,B,D,NR,Total\nA,8,1,0,1,10\nB,1,15,3,1,20", {"normalize": True}),
        (workbook([["From", "A", "B", "D", "NR"], ["A", 0.8, 0.1, None, 0.1], ["B", 0.05, 0.75, 0.15, 0.05]]), {}),
    ],
)
def test_ratings_without_rows_for_default_and_withdrawal(file, options):
    found = imported(file, **options)
    assert "was read as absorbing" in found.warnings[0]
    two_years = solve(found.chain, ["power"], steps=2)["power"]
    default = found.chain["states"].index("D")
    assert [two_years[state][default] for state in (0, 1, default)] == pytest.approx([0.015, 0.2625, 1])


@pytest.mark.parametrize("file", [LABELLED, EDGES])
def test_names_may_hold_arrows(file):
    names = ["x->x", "x->y", "y->x"]
    chain = imported(relabelled(file, names)).chain
    assert (chain["states"], one_step(chain)) == (names, MATRIX)


def test_rates_without_a_row_for_death():
    chain = imported(",well,ill,dead\nwell,-1,1,0\nill,0,-0.5,0.5").chain
    assert solve(chain, ["absorption"])["absorption"]["mean_time"] == pytest.approx([3, 2])


def test_counts_with_margins_are_rescaled_on_request():
    file = ",1,2,All\n1,6,2,8\n2,1,1,2\nAll,7,3,10"
    chain = imported(file, orientation="rows", normalize=True).chain
    assert (chain["states"], one_step(chain)) == (["1", "2"], [[0.75, 0.25], [0.5, 0.5]])


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("bare percentages", "percentages"),
        ("numbers as header", "Line 1 was read as the names"),
        ("title with a number", "Line 1 was skipped"),
        ("columns without names", "in the order of the rows"),
        ("edge list with a header", "Line 11 was skipped"),
        ("xlsx with notes first", "'Sheet1' was read"),
        ("matrix market by columns", "by columns"),
    ],
)
def test_guesses_are_announced(name, warning):
    [only] = imported(FILES[name][0]).warnings
    assert warning in only
    assert imported(LABELLED).warnings == []


def test_a_name_typed_in_two_ways_is_pointed_out():
    [warning] = imported("from,to,rate\nsun,rain,1\nRain,sun,2").warnings
    assert "'rain' and 'Rain'" in warning


@pytest.mark.parametrize(
    ("file", "cause", "line", "column"),
    [
        ("", "empty", None, None),
        ("just words\nand more", "No matrix", 1, None),
        (b"%PDF-1.7", "PDF", None, None),
        (b"\x01\x00\x02\x03\x04\x05\x06\x07", "not a text file", 1, None),
        (gzip.compress(PLAIN.encode())[:-9], "cut short", None, None),
        (PLAIN.encode("utf-16")[:-1], "cut short", 3, None),
        (".5,.5\n.2,.8\n.1,.9", "3 rows and 2 columns", 1, None),
        ("1,0\n.2,.8\n.1,.9", "3 rows and 2 columns", 1, None),
        (".5,.5,0\n.2,.8,0", "2 rows and 3 columns", 1, None),
        ("a,.5,.5\nb,.2,.8\nc,.1,.9", "3 rows and 2 columns", 1, None),
        (".5,.5\n1", "not square", 2, None),
        (PLAIN.replace("0.9", "0.9,0.1"), "4 entries", 2, None),
        (PLAIN + "\n" + PLAIN, "6 rows and 3 columns", 1, None),
        (LABELLED + "\nLater\n" + LABELLED, "'a' appears twice", 8, None),
        (LABELLED.replace("0.9", "0.8"), "Row 'b' sums to 0.9", 3, None),
        (LABELLED.replace("0,0.1", "-0.1,0.2"), "row 'b', column 'a' is negative", 3, 2),
        (LABELLED.replace("0.9", "NaN"), "'NaN' is not a number", 3, 4),
        (PLAIN.replace("0.7", "NA"), "'NA' is not a number", 3, 1),
        (PLAIN.replace("0.9", "inf"), "'inf' is not a number", 2, 3),
        (PLAIN.replace("0.9", "1/0"), "'1/0' is not a number", 2, 3),
        (PLAIN.replace("0.25\n", "4-Jan\n"), "is a date", 1, 3),
        ("-1,500;1,500\n2;-2", "decimals or thousands", 1, 1),
        (LABELLED.replace("\nc", "\nb"), "'b' appears twice", 4, None),
        (LABELLED.replace(",c", ",b"), "'b' appears twice", 1, None),
        (LABELLED.replace("\nc", "\nd"), "'d' has no column", 4, None),
        (LABELLED.rpartition("c,")[0], "'c' has no row", 1, None),
        (LABELLED.replace("0.7,0.3,0", ",,"), "Nothing leads from the state 'c'", 4, None),
        (workbook([[0.5, datetime(2024, 1, 2)], [0, 1]]), "is a date", 1, 2),
        (workbook([[0.5, "=1-A1"], [0, 1]]), "no stored value", 1, 2),
        (workbook(SHEET)[:-40], "damaged", None, None),
        (EDGES + "a,b,0.25\n", "from 'a' to 'b' is listed twice", 8, None),
        (EDGES.replace("b,c,0.9", "b,c"), "three cells", 5, None),
        (EDGES.replace("0.9", "high"), "'high' is not a number", 5, 3),
        (EDGES.replace("0.5", "half"), "'half' is not a number", 1, 3),
        (EDGES.replace("c,b,", "c,d,"), "Nothing leads from the state 'd'", None, None),
        ("from,to,count,p\na,a,3,1", "More than one column", 1, 4),
        (COORDINATE + "2 3 1\n1 1 1", "not square", 2, None),
        (COORDINATE + "2 2 2\n1 1 1", "cut short", None, None),
        (COORDINATE + "2 2 2\n1 1 1\n0 1 1", "outside the range 1 to 2", 4, 1),
        (COORDINATE + "9999999999 9999999999 1\n1 1 1", "JUMPCHAIN_MAX_CHAIN_STATES", None, None),
        (COORDINATE.replace("real", "complex") + "1 1 1\n1 1 1 0", "real or integer", 1, None),
        ("3 7\n" + TRIPLES.replace("0.9", "0.8"), "from '1' sum to 0.9", None, None),
        ("3 4 5\n0 0 1 1\n", "MDP", 1, None),
        ("[[.5, .5],\n [1]]", "not square", 2, None),
        ("[[.5, .5],\n [1, 0]", "never closed", 1, None),
        ("[[.5, .5],\n [1-p, p]]", "'1-p' is not a number", 2, None),
        (str(np.eye(40)), "printed with '...'", 1, None),
        ("np.array([[-1, 1], [2, -2]]) / 60", "calculation", 1, None),
        ("Q = 0.1 * [-1 1; 2 -2]", "calculation", 1, None),
        ("matrix(c(-1, 1, 2, -2) / 60, 2)", "calculation", 1, None),
        ("rbind(c(-1, 1) / 60, c(2, -2))", "calculation", 1, None),
        ("P = expm(np.array([[-1, 1], [2, -2]]))", "calculation", 1, None),
        ("2 * np.asarray(np.array([[-1, 1], [2, -2]]))", "calculation", 1, None),
        ("Q = np.array([[-1, 1], [2, -2]])\nQ /= 60", "changes the matrix", 2, None),
        ("Q = [-1 1; 2 -2];\nQ(1, 2) = 5;", "changes the matrix", 2, None),
        ("a <-> b: 1\nb -> c: 2", "one direction", 1, None),
        ("a -> b: 1; b -> a: 2\nb -> c: 2", "one transition a line", 1, None),
        ("a -> b\nb -> c: 1\nc -> a: 1", "one transition a line", 1, None),
        ("a -> b: 1\nb -> a: 2 * 3", "'2 * 3' is not a number", 2, 3),
        (EDGES + "Source: a survey\nc,c", "three cells", 9, None),
        ('{"matrix": [[1]], "matrix": [[1]]}', "twice", None, None),
        ("P = [...\n]", "No matrix", None, None),
        ("[,1]\n[1,] 1", "No matrix", None, None),
        ("1.0e-03 *\n\n-1 1\n2 -2", "common factor", 1, None),
        ("P = [1 0; 0 1]\nQ = [0 1; 1 0]", "more than one matrix", 1, None),
        ("matrix(c(1, 0, 0, 1), nrow = 4)", "not square", 1, None),
    ],
)
def test_faults_are_named_and_placed(file, cause, line, column):
    with pytest.raises(InputError) as refusal:
        imported(file)
    [fault] = refusal.value.faults
    assert cause in fault.detail
    assert (fault.line, fault.column) == (line, column)


def test_limits_apply_before_a_file_is_unpacked_or_read_to_its_end(monkeypatch):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 200_000)
    monkeypatch.setenv("JUMPCHAIN_MAX_WORKBOOK_BYTES", "100000")
    monkeypatch.setenv("JUMPCHAIN_MAX_FILE_BYTES", "100000")
    monkeypatch.setenv("JUMPCHAIN_MAX_CHAIN_TRANSITIONS", "5000")
    for file, limit in [
        (saved.getvalue(), "WORKBOOK_BYTES"),
        (gzip.compress(b"0," * 100_000), "FILE_BYTES"),
        (b"0," * 6000, "DENSE_STATES"),
        (b".5,.5\n" * 6000, "DENSE_STATES"),
        (EDGES * 1000, "TRANSITIONS"),
    ]:
        with pytest.raises(InputError, match=limit):
            imported(file)


@pytest.mark.parametrize(
    "model",
    [
        "S = 999\nI = 1\n1e-4, S + I --> 2 I\n",
        "model m\n  J0: A -> B; k*A\n  A = 10; B = 0; k = 1\nend",
        "1, X --> 0\n",
        "begin parameters\n1 k 2\nend parameters\nbegin species\n1 A() 10\n2 B() 0\nend species",
        '<?xml version="1.0"?>\n<sbml level="3"/>',
        '{"kind": "markov_chain", "chain": {"matrix": [[1]]}}',
        "",
    ],
)
def test_models_and_jobs_do_not_look_like_chains(model):
    assert not looks_like_chain(model.encode())


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([it for it, _, _ in FILES.values() if isinstance(it, str)]), st.randoms(use_true_random=False))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(file, random):
    for _ in range(random.randint(1, 3)):
        start = random.randrange(len(file) + 1)
        file = file[:start] + random.choice(["", *",;\n\t \"'[]()-.%/#0a²"]) + file[start + random.choice([0, 1, 9]) :]
    looks_like_chain(file.encode())
    try:
        chain = imported(file).chain
    except InputError as error:
        assert error.faults[0].detail
    else:
        assert solve(chain, ["classes"])["classes"]


@pytest.mark.parametrize(
    "text", ["P = ((0.9, 0.1), (0.5, 0.5))", "np.array(([0.9, 0.1], [0.5, 0.5]))", "P = (\u2003(0.9, 0.1), (0.5, 0.5))"]
)
def test_rows_in_round_brackets_are_read(text):
    assert np.array_equal(import_chain(text.encode()).chain["matrix"], [[0.9, 0.1], [0.5, 0.5]])


@pytest.mark.parametrize(
    ("file", "states", "matrix"),
    [
        ("90,5,5\n10,80,10\n0,0,1\n", NUMBERED, [[0.9, 0.05, 0.05], [0.1, 0.8, 0.1], [0, 0, 1]]),
        ("90,0\n10,1\n", ["0", "1"], [[0.9, 0.1], [0, 1]]),
        ("from,to,p\na,a,90\na,b,10\nb,b,1\n", ["a", "b"], [[0.9, 0.1], [0, 1]]),
        ("0.9,0.1\n-2e-17,1\n", ["0", "1"], [[0.9, 0.1], [0, 1]]),
        ("2 3\n0 0.5:0 0.5:1\n1 1:0\n", ["0", "1"], [[0.5, 0.5], [1, 0]]),
        ("2 3\n0 0.5:1:go 0.5:1:run\n1 1:0\n", ["0", "1"], [[0, 1], [1, 0]]),
        (
            ",shop,exit\nentrance,0.9,0.1\nshop,0.5,0.5\n",
            ["entrance", "shop", "exit"],
            [[0, 0.9, 0.1], [0, 0.5, 0.5], [0, 0, 1]],
        ),
        (
            "from,hall,cafe\ndoor,0.9,0.1\nhall,0.5,0.5\n",
            ["door", "hall", "cafe"],
            [[0, 0.9, 0.1], [0, 0.5, 0.5], [0, 0, 1]],
        ),
        (",a,b\nstart,1,0\na,0.5,0.5\nb,1,0\n", ["start", "a", "b"], [[0, 1, 0], [0, 0.5, 0.5], [0, 1, 0]]),
        (",a->b,b=>a\na->b,0.9,0.1\nb=>a,1,0\n", ["a->b", "b=>a"], [[0.9, 0.1], [1, 0]]),
        (";a -> b;<5\na -> b;0,9;0,1\n<5;1;0\n", ["a -> b", "<5"], [[0.9, 0.1], [1, 0]]),
    ],
)
def test_tables_with_a_quirk(file, states, matrix):
    chain = imported(file).chain
    assert (chain["states"], one_step(chain)) == (states, matrix)
    assert looks_like_chain(file.encode())


def test_a_mistyped_label_is_not_taken_for_two_states():
    with pytest.raises(InputError, match="Did you mean 'cloudy'"):
        imported(",sun,cloudy\nsun,0.9,0.1\ncloudey,0.5,0.5\n")


def test_rounding_is_told_from_a_slow_rate():
    chain = imported("-1,1,-2e-17\n0,-1e-20,1e-20\n0,0,-2e-17\n", time="continuous").chain
    assert solve(chain, ["absorption"])["absorption"]["mean_time"] == pytest.approx([1e20, 1e20])


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("from,to,rate\n", "a header but no rows"),
        ("id,time,state\n", "a header but no rows"),
        (",sun,rain\n", "a header but no rows"),
        ("dtmc\nmodule d\n s:[0..1] init 0;\n [] s=0 -> 1:(s'=1);\nendmodule\n", "PRISM's language"),
    ],
)
def test_a_file_that_holds_no_chain_is_told_what_it_holds(file, cause):
    with pytest.raises(InputError, match=cause):
        imported(file)
