import math

import pytest

from tests.formats.models.files import ensemble, imported, model_of, propensities, refusal, solved

MODEL = """
// A comment, with an arrow -> and import "nothing"
function saturating(x, half)
  x/(half + x)
end
model *enzyme()
  compartment cell = 2
  species S in cell = 5, P in cell = 1, $Fuel in cell = 3
  convert: S + Fuel -> P; cell*(kf*S*Fuel - kr*P)
  leak: P => ; saturating(P, 3)
  kf = 0.5; kr = 4
  total := S + P
  leak is "Nuclear import"
  refill: at time >= 1: S = 100
end
"""


def test_a_model_keeps_its_meaning():
    answer = imported(MODEL)
    assert (answer.format, answer.model.name, answer.missing) == ("antimony", "enzyme", [])
    assert propensities(MODEL, {}) == pytest.approx([15, 8, 0.25])
    final = ensemble(model_of(MODEL), 1, 50)["final"]
    assert (final["S"]["values"], final["Fuel"]["values"]) == ([200], [6])


def test_bare_reactions_are_detected_and_unset_values_are_missing():
    answer = imported("2 A -> B; k*A*(A - 1)/2\nA = 4")
    assert (answer.format, answer.missing, len(answer.model.reactions)) == ("antimony", ["k"], 1)


def test_species_start_at_0_and_compartments_have_size_1_as_in_tellurium():
    text = "compartment cell\nspecies S1 in cell\nS1 -> S2; k1*S1\nS2 -> S3; k2*S2\nk1 = 0.1; k2 = 0; S1 = 10 + S3"
    answer = imported(text)
    assert answer.missing == []
    assert "start at 0, as in Tellurium: S2, S3" in answer.warnings[0]
    assert solved(text, [5])["S2"] == pytest.approx([10 * (1 - math.exp(-0.5))])


def test_a_name_that_antimony_leaves_unset_is_not_called_a_misspelling():
    (gap,) = imported("S1 -> S2; kcat*S1\nkcatt = 1; S1 = 10").missing_at
    assert gap["detail"] == "'kcat' has no value."


def test_text_from_a_word_processor_is_read():
    assert model_of("A → B; k×A − 2*B\nB –> ; 1; k\xa0=\xa03; A = 1") == model_of(
        "A -> B; k*A - 2*B\nB -> ; 1; k = 3; A = 1"
    )


def test_modules_are_flattened():
    text = "model part()\n A => ; 2*A\n A = 3\nend\nmodel *whole()\n x: part()\n y: part()\n y.A = 5\nend"
    assert propensities(text, {}) == [6, 10]


def test_one_file_leaves_nothing_behind_for_the_next():
    imported("model part()\n A => ; 2*A\n A = 3\nend")
    assert "not valid" in refusal("model whole()\n x: part()\nend").detail


@pytest.mark.parametrize(
    ("statement", "words", "line"),
    [
        ("B -> -> C; 1", "syntax error", 2),
        ('import /* */ "other.ant"', "no other file is ever opened", 2),
        ("y := delay(A, 1)", "delay function", None),
        ("β = 1", "not valid", 2),
        ("B -> C;", "no kinetic law", None),
    ],
)
def test_faults_are_named(statement, words, line):
    fault = refusal(f"A -> B; 2*A\n{statement}\nA = 1\n")
    assert words in fault.detail
    assert fault.line == line
