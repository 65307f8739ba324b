"""The parsers under fuzzing. A target may return or raise InputError; anything else is a finding."""

import json
from contextlib import suppress

from jumpchain.formats import petab
from jumpchain.formats.data import read_table
from jumpchain.formats.matrices import import_chain, looks_like_chain
from jumpchain.formats.models import export_model, import_model
from jumpchain.schemas.encoding import to_json
from jumpchain.schemas.errors import InputError
from jumpchain.schemas.examples import catalogue, example
from jumpchain.schemas.language.arrows import parse_arrow
from jumpchain.schemas.language.expression import render
from jumpchain.schemas.language.model import Model
from jumpchain.schemas.language.parser import parse
from jumpchain.schemas.requests import parse_request
from jumpchain.service import conversions
from jumpchain.service.preferences import Preferences
from tests.formats.petab.test_problems import ONE, TWO, zipped


def accepted(read, *arguments):
    """For what the product itself wrote, where a refusal is a finding too."""
    try:
        return read(*arguments)
    except InputError as error:
        raise AssertionError(f"Our own output was refused: {error}") from None


def request(data):
    settled, *_ = conversions.accept(data, fingerprint=True)
    assert accepted(conversions.accept, settled, False)[0] == settled
    conversions.explain(data)


def expression(data):
    written = render(parse(data.decode(errors="replace")))
    if len(data) < 50:  # A longer one may pass the limit on nesting once it is written out.
        accepted(parse, written)


def arrow(data):
    parse_arrow(data.decode(errors="replace"))


def _model_file(format):
    return lambda data: to_json(import_model(data, format).model_dump())


def chain_file(data):
    looks_like_chain(data)
    chain = json.loads(to_json(import_chain(data).chain))
    accepted(parse_request, {"kind": "markov_chain", "chain": chain})


def _observations(**options):
    def read(data):
        chain = json.loads(to_json(import_chain(data, **options).chain))
        accepted(parse_request, {"kind": "markov_chain", "chain": chain})

    return read


def data_table(data):
    table = read_table(data)
    to_json(table.columns())
    for name in filter(None, table.names):
        table.labels(name)
        for read in (table.numbers, table.times):
            with suppress(InputError):
                read(name)


def petab_problem(data):
    """The files, each after a form feed and a line with its name."""
    files = dict(part.partition("\n")[::2] for part in data.decode(errors="replace").split("\f")[1:])
    named = {name: text for name, text in files.items() if name.isprintable() and 0 < len(name) < 200}
    accepted(parse_request, json.loads(to_json(petab.import_archive(zipped(named)).request)))


def prefer(data):
    for value in Preferences.read([data.decode("latin-1")]).headers.values():
        assert value.isascii() and value.isprintable()


TARGETS = {
    "request": request,
    "expression": expression,
    "arrow": arrow,
    "reactions": _model_file("reactions"),
    "net": _model_file("net"),
    "model_file": _model_file(None),
    "chain_file": chain_file,
    "visits": _observations(),
    "sequences": _observations(sequences="rows"),
    "data_table": data_table,
    "petab": petab_problem,
    "prefer": prefer,
}

_NET = """begin parameters
1 k 2*c # Constant
2 c 0.5
end parameters
begin functions
1 f() k*At/(1+At)
end functions
begin species
1 A(b) 10
2 $B() c*4
end species
begin reactions
1 1,1 2 0.5*k #R1
2 0 1 f
end reactions
begin groups
1 At 2*1,2
end groups
"""
_REACTIONS = "S = 9; I = 1\nk = 2e-1 # rate\nup: k, S + I --> 2 I\n(1, k), 2S <--> I\nhill(I, 1, 2, 3), 0 => S\n"
_CATALYST = (
    "rn = @reaction_network begin\n @species X(t)=2\n @parameters p=1.0 d\n (p, d), 0 <--> X\n d, (X, Y) --> 0\nend\n"
)
_ANTIMONY = "model m()\n J: $A -> 2 B; k*A - r*B\n A = 3; B = 0; k = 1; r = 2\n at time > 1: B = 2\nend\n"


_AS_TEXT = {"kind": "ode", "model": _REACTIONS, "t_end": 1, "set": {"k": "1/3", "S": 4}, "labels": {"a": "b"}}


def _examples_as_text():
    """They cover the whole language, as it grows."""
    for entry in catalogue():
        with suppress(InputError, KeyError):
            yield export_model(Model.model_validate(example(entry["name"])["model"]), "reactions").decode()


def seeds(target):
    sbml = lambda: export_model(Model.model_validate(example("sir_vaccination")["model"]))  # noqa: E731
    texts = {
        "request": lambda: [json.dumps(example(entry["name"])) for entry in catalogue()] + [json.dumps(_AS_TEXT)],
        "expression": lambda: ["if(t >= 1e-3 and not β < 2, -a^2**b, mm(x, 1, .5)) / min(pi, 2, mod(3, 4))"],
        "arrow": lambda: ["up: (k, max(1, 2)), 2E1 + 3*B <--> ∅", "k*A, 0 => 2 A"],
        "reactions": lambda: [_REACTIONS, _CATALYST, *_examples_as_text()],
        "net": lambda: [_NET],
        "model_file": lambda: [_NET, _REACTIONS, _CATALYST, _ANTIMONY, sbml().decode()],
        "visits": lambda: ["id,time,state,age\n1,0,well,60\n1,1.5,ill,61\n2,0,well,NA\n2,2,well,70\n"],
        "sequences": lambda: ["a,b,a,NA,b\nb,b,,a\n"],
        "data_table": lambda: [
            "Cases\ndate;ward;seen\n;;1/d\n01.02.2020;A;1,5\n13.02.2020;B;NA\nSource: none\n",
            "| time | seen |\n|---|---|\n| 0 | 1e3 |\n| 2 | |\n",
            '"time" "seen"\n"1" 2020-01-31 4\n"2" 2020-02-01T12:00 5\n',
        ],
        "petab": lambda: ["".join(f"\f{name}\n{text}" for name, text in it.items()) for it in (ONE, TWO)],
        "prefer": lambda: ['wait=1.5; a="b,\\"c", return=minimal'],
        "chain_file": lambda: [
            ",a,b\na,0.9,0.1\nb,1/2,50%\n",
            "title\n\n0,5;0,5\n1;0\n",
            "from\tto\tweight\na\tb\t1\nb\ta\t1\n",
            "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n2 1 1\n",
            "2 2\n0 1 1\n1 0 1\n",
            "P = np.array([[-1, 1], [2, -2]])",
            "P = [0.2 0.8; 1 0];",
            "P <- matrix(c(0.2, 0.8, 1, 0), nrow=2, byrow=TRUE)",
            '{"states": ["a", "b"], "matrix": [[0, 1], [1, 0]]}',
        ],
    }
    return [text.encode() for text in texts[target]()]
