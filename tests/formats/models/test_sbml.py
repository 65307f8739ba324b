"""Species, units, reactions and rules of SBML, against the values that they must give."""

import math

import numpy as np
import pytest
from scipy import stats

from jumpchain.schemas.errors import InputError
from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.parser import parse
from jumpchain.schemas.methods import EXACT_METHODS
from jumpchain.schemas.requests import parse_request
from tests.formats.models.files import (
    compartment,
    ensemble,
    event,
    imported,
    initially,
    line_with,
    mathml,
    model_of,
    parameter,
    propensities,
    reaction,
    refusal,
    rule,
    sbml,
    solved,
    species,
    tag,
)
from tests.support.laws import fits

DECAY = reaction("decay", {"A": 1}, {}, "0.5*A")


def concentration(name, value, **given):
    return species(name, initialConcentration=value, hasOnlySubstanceUnits=False, **given)


@pytest.mark.parametrize("method", EXACT_METHODS)
@pytest.mark.parametrize("level", [(2, 4), (3, 2)])
def test_immigration_and_death_in_a_compartment_is_poisson(level, method):
    text = sbml(
        compartment(size=2),
        tag("functionDefinition", mathml("lambda(c, x, c*x)"), id="first_order"),
        concentration("X", 0),
        species("Source", 0, boundaryCondition=True),
        species("Sink", 7, boundaryCondition=True, constant=True),
        parameter("k", 1000),
        reaction("in", {"Source": 1}, {"X": 1}, "k", local={"k": 10}),
        reaction("out", {"X": 1}, {"Sink": 1}, "first_order(k, X)", local={"k": 1}),
        level=level,
    )
    final = ensemble(model_of(text), 2, 50_000, method=method)["final"]
    assert fits(final["X"], stats.poisson(20 * (1 - math.exp(-1))))
    assert (final["Source"]["values"], final["Sink"]["values"]) == ([0], [7])


def test_a_kinetic_law_is_the_propensity_as_written():
    pairs, squares = (reaction(name, {"A": 2}, {}, law) for name, law in (("p", "3*A*(A-1)/2"), ("q", "3*A*A")))
    assert propensities(sbml(species("A", 4), pairs, squares), {}) == [18, 48]


@pytest.mark.parametrize(("value", "size", "count"), [(0.57, 100, 57), (25 / 0.3, 0.3, 25), (2.5e16, 1e-15, 25)])
def test_concentration_times_volume_is_the_nearest_count(value, size, count):
    assert model_of(sbml(compartment(size=size), concentration("A", value), DECAY))["species"] == {"A": count}


def test_moles_get_a_message_and_a_scale_makes_counts_of_them():
    unit = tag("unit", kind="mole", exponent=1, scale=-3, multiplier=1)
    text = sbml(
        tag("unitDefinition", tag("listOfUnits", unit), id="mmol"),
        compartment(size=1e-15),
        concentration("A", 2e-4),
        concentration("B", 1e-4),
        reaction("bind", {"A": 1, "B": 1}, {}, "cell*1e3*A*B"),
        substanceUnits="mmol",
    )
    assert any("millimoles" in it and "scale=6.02214076e20" in it for it in imported(text).warnings)
    as_written = {"kind": "ensemble", "model": model_of(text), "t_end": 1}
    assert "rounded" in parse_request(as_written).warnings[0]
    scaled = imported(text, scale=6.02214076e20)
    assert not any("millimoles" in it for it in scaled.warnings)
    assert scaled.model.species == pytest.approx({"A": 120.4428152, "B": 60.2214076})
    assert propensities(text, {"A": 1, "B": 1}, scale=6.02214076e20) == pytest.approx([0.00166054], rel=1e-5)


def test_a_model_in_moles_runs_as_an_ode_job_at_any_scale():
    text = sbml(species("A", 0.2), DECAY, level=(2, 4))
    assert "in moles (the default of SBML Level 2)" in imported(text).warnings[0]
    assert solved(text, [2])["A"] == pytest.approx([0.2 / math.e])
    assert solved(text, [2], scale=6e23)["A"] == pytest.approx([1.2e23 / math.e])
    with pytest.raises(InputError, match="smaller 'scale'"):
        parse_request({"kind": "ensemble", "model": model_of(text, scale=6e23), "t_end": 1})


def reversible(law, *more, reactants=None, flag=True):
    step = reaction("step", reactants or {"A": 1}, {"B": 1}, law, reversible=flag)
    return sbml(species("A", 10), species("B", 4), parameter("kf", 3), parameter("kr", 2), step, *more)


@pytest.mark.parametrize(
    ("law", "rates"),
    [
        ("kf*A - kr*B", [30, 8]),
        ("-kr*B + kf*A", [30, 8]),
        ("cell*kf*(A - B/kr)", [30, 6]),
        ("(kf*A - kr*B)/(1 + A + B)", [2, 8 / 15]),
        ("kf/2*(A - B)/5", [3, 1.2]),
        ("piecewise(kf*A - kr*B, time < 5, 0)", [30, 8]),
        ("kf*A*(A - 1) - kr*B", [270, 8]),
        ("net", [30, 8]),
    ],
)
def test_a_reversible_law_is_split(law, rates):
    text = reversible(law, parameter("net", constant=False), rule("assignment", "net", "kf*A - kr*B"))
    assert propensities(text, {}) == pytest.approx(rates)
    assert [it["name"] for it in model_of(text)["reactions"]] == ["step_forward", "step_reverse"]


def test_a_split_reaction_has_the_noise_of_both_directions():
    assert fits(ensemble(model_of(reversible("kf*A - kr*B")), 4)["final"]["A"], stats.binom(14, 0.4))


@pytest.mark.parametrize("law", ["kf*A", "kf*A*(A - 1)/2", "kf*(A - 3)^2"])
def test_a_law_that_is_never_negative_stays_whole_though_marked_reversible(law):
    answer = imported(reversible(law, reactants={"A": 2}))
    assert (len(answer.model.reactions), answer.warnings) == (1, [])


def test_a_law_that_cannot_be_split_gets_a_message_and_keeps_its_net_rate():
    text = reversible("kf*ln(A/B)")
    assert "cannot be split" in imported(text).warnings[0]
    assert propensities(text, {"A": 4, "B": 8}) == pytest.approx([0, 3 * math.log(2)])


@pytest.mark.parametrize(
    ("law", "rates"),
    [
        ("kf*A - kr*B", [30, 8]),
        ("kf*(A - B/kr)/(1 + A + B)", [2, 0.4]),
        ("kf*A*(1 - B/2)", [30, 60]),
        ("kf*ln(B/A)", [0, 3 * math.log(2.5)]),
    ],
)
def test_a_difference_marked_irreversible_is_split_with_a_warning(law, rates):
    text = reversible(law, flag=False)
    assert propensities(text, {}) == pytest.approx(rates)
    assert any("marked irreversible" in it for it in imported(text).count_warnings)


def test_the_reverse_half_of_a_disequilibrium_ratio_has_a_value_without_reactant():
    assert propensities(reversible("kf*A*(1 - B/(kr*A))/(1 + A)"), {"A": 0}) == [0, 6]


def test_a_hidden_reverse_reaction_has_its_noise():
    model = model_of(reversible("kf*A - kr*B", flag=False))
    assert fits(ensemble(model, 4)["final"]["A"], stats.binom(14, 0.4))


@pytest.mark.parametrize(
    "law",
    ["kf*(20 - B)", "(100 - 2*B)*(99 - 2*B)", "A*(1 + sin(time))", "A*(1 - 1/kf)", "kf*(1 - B/(kr + B))", "kf*ln(A/B)"],
)
def test_an_irreversible_law_that_hides_no_reverse_rate_stays_as_written(law):
    answer = imported(reversible(law, flag=False))
    assert ([it.name for it in answer.model.reactions], answer.warnings) == (["step"], [])


def test_a_difference_is_split_though_a_value_is_missing():
    answer = imported(reversible("kf*A - kr*B", flag=False).replace('initialAmount="4"', ""))
    assert (answer.missing, len(answer.model.reactions)) == (["B"], 2)


def test_under_a_scale_a_remainder_that_is_overshot_runs_backwards():
    text = reversible("kf*(5 - B)", flag=False)
    assert propensities(text, {"B": 13}, scale=2.5) == pytest.approx([0, 1.5])
    assert "runs backwards" in imported(text, scale=2.5).warnings[0]


def test_a_species_that_starts_below_zero_is_a_variable():
    text = sbml(species("A", -8), DECAY)
    assert "start below 0" in imported(text).warnings[0]
    assert ensemble(model_of(text), 2, 1)["statistics"]["A"]["mean"] == pytest.approx([-8 / math.e], rel=1e-5)


def test_a_consumed_nothing_species_gets_a_warning():
    text = sbml(species("Null", 0), species("X", 0), reaction("birth", {"Null": 1}, {"X": 1}, "5"))
    assert "can never fire" in imported(text).warnings[0]


def test_initial_assignments_read_starting_values_and_follow_parameters():
    text = sbml(
        compartment(size=2),
        concentration("A", 1),
        species("B", 0),
        parameter("k", 3),
        parameter("half"),
        parameter("sum", constant=False),
        initially("half", "k/2"),
        initially("A", "4*half + time"),
        initially("B", "sum + decay"),
        rule("assignment", "sum", "A + k"),
        DECAY,
    )
    assert {name: it[0] for name, it in solved(text, [0]).items()} == {"A": 12, "B": 12, "sum": 9}
    assert model_of(text)["parameters"]["half"] == "k/2"


def test_an_initial_assignment_does_not_follow_later_events():
    jump = event("jump", "time >= 1", {"k": "100"})
    text = sbml(species("A", 1), parameter("k", 1, False), parameter("c"), initially("c", "2*k"), jump)
    assert model_of(text)["parameters"]["c"] == 2


@pytest.mark.parametrize("growth", [rule("rate", "cell", "1"), rule("assignment", "cell", "1 + time")])
def test_a_growing_compartment_dilutes_amounts_but_not_a_concentration_under_a_rate_rule(growth):
    text = sbml(
        compartment(constant=False),
        concentration("A", 8),
        concentration("B", 1),
        parameter("seen", constant=False),
        growth,
        rule("rate", "B", "2"),
        rule("assignment", "seen", "A"),
    )
    values = solved(text, [3])
    assert [values[name][0] for name in ("A", "seen", "B")] == pytest.approx([8, 2, 28])


def test_rate_of_reads_the_net_flux():
    text = sbml(species("A", 8), parameter("speed", constant=False), rule("assignment", "speed", "rateOf(A)"), DECAY)
    assert solved(text, [0, 2])["speed"] == pytest.approx([-4, -4 / math.e])


def test_a_whole_conversion_factor_multiplies_the_jump_but_not_what_a_catalyst_needs():
    birth = reaction("birth", {"A": 1}, {"A": 2}, "A")
    (jump,) = model_of(sbml(species("A", 1), parameter("f", 3), birth, conversionFactor="f"))["reactions"]
    assert (jump["reactants"], jump["products"]) == ({"A": 1}, {"A": 4})


def test_a_fractional_stoichiometry_makes_a_variable_and_says_so():
    text = sbml(species("A", 8), species("B", 0), reaction("step", {"A": 1}, {"B": 0.25}, "A"))
    assert "became variables" in imported(text).warnings[0]
    assert solved(text, [1])["B"] == pytest.approx([2 * (1 - 1 / math.e)])


X = 0.4
FUNCTIONS = {
    **{name: getattr(math, name)(X) for name in ("sinh", "cosh", "tanh", "sin", "cos", "tan", "exp")},
    **{"sec": 1 / math.cos(X), "csc": 1 / math.sin(X), "cot": 1 / math.tan(X)},  # noqa: PIE800
    **{"sech": 1 / math.cosh(X), "csch": 1 / math.sinh(X), "coth": 1 / math.tanh(X)},  # noqa: PIE800
}
FORMULAS = {f"{name}(x)": value for name, value in FUNCTIONS.items()} | {
    "arcsinh(-x)": math.asinh(-X),
    "arccosh(1/x)": math.acosh(1 / X),
    "arctanh(x)": math.atanh(X),
    "arcsech(x)": math.acosh(1 / X),
    "arccsch(-x)": math.asinh(-1 / X),
    "arccoth(1/x)": math.atanh(X),
    "arcsin(0.5) + factorial(4)": math.pi / 6 + 24,
    "arcsin(x) + 2*arccos(x) + 4*arctan(x)": math.asin(X) + 2 * math.acos(X) + 4 * math.atan(X),
    "arcsec(1/x) + 2*arccsc(1/x) + 4*arccot(x)": math.acos(X) + 2 * math.asin(X) + 4 * math.atan(1 / X),
    "factorial(10*x) + pow(x, 2)": 24 + X**2,
    **{f"{name}(x*1e-20)*1e20": X for name in ("sinh", "arcsinh", "arctanh")},
    **{f"{name}(1e20/x)*1e20": X for name in ("arccsch", "arccoth")},
    "arcsinh(x/41) + arctanh(x/41)": math.asinh(X / 41) + math.atanh(X / 41),
    "arcsinh(x*1e200) + arccosh(x*1e200)": 2 * math.asinh(X * 1e200),
    "log(2, x) + log10(x) + ln(x)": math.log2(X) + math.log10(X) + math.log(X),
    "root(3, x) + sqrt(x)": X ** (1 / 3) + math.sqrt(X),
    "quotient(-1, x) + 10*rem(-1, x)": -2 + 10 * math.fmod(-1, X),
    "ceil(x) + floor(-x) + abs(-x) + max(x) + min(1, x, 2)": 3 * X,
    "piecewise(1, x > 1, 2, 0 < x < 1, 3)": 2,
    "piecewise(5, xor(x > 0, x < 1, true) && implies(false, x > 9), 6)": 5,
    "exponentiale*pi + avogadro/1e23": math.e * math.pi + 6.02214179,
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_mathml_has_its_value(formula):
    text = sbml(parameter("x", X), parameter("y", constant=False), rule("assignment", "y", formula))
    assert evaluate(parse(str(model_of(text)["observables"]["y"])), {"x": X}) == pytest.approx(
        FORMULAS[formula], rel=1e-13
    )


def test_a_sum_of_thousands_of_terms_is_no_deep_tree():
    terms = "<ci>A</ci>" * 3000
    long_sum = f'<math xmlns="http://www.w3.org/1998/Math/MathML"><apply><plus/>{terms}</apply></math>'
    text = sbml(species("A", 2), reaction("in", {}, {"A": 1}, "7").replace(mathml("7"), long_sum))
    assert propensities(text, {}) == [6000]


def test_reserved_and_local_names_are_renamed():
    step = reaction("step", {"t": 1}, {}, "k*t*t_*time", local={"k": 2})
    text = sbml(species("t", 5), parameter("t_", 3), parameter("step_k", 100), step)
    assert imported(text).renamed == {"t": "t_2", "step.k": "step_k_2"}
    assert propensities(text, {"t": 7}) == [210]


def test_unset_values_are_missing_only_where_they_are_needed():
    text = sbml(
        compartment(size=None), species("A"), parameter("k"), parameter("idle"), DECAY.replace("<ci> A", "<ci> k")
    )
    assert imported(text).missing == ["A", "k"]
    assert imported(sbml(compartment(size=None), concentration("A", 1), DECAY)).missing == ["cell"]


def test_unset_and_infinite_values_that_nothing_reads_do_not_stop_a_run():
    text = sbml(
        *(species("A", 8), species("Made"), species("Waste", boundaryCondition=True), species("Idle")),
        *(parameter("rate"), parameter("limit", "INF"), parameter("void", "NaN"), parameter("flag", constant=False)),
        *(compartment(size=None), parameter("twice"), initially("twice", "2*rate")),
        reaction("decay", {"A": 1}, {"Made": 1, "Waste": 1}, "0.5*A", local={"spare": None}),
        event("mark", "time > 1", {"flag": "1"}),
    )
    answer = imported(text)
    assert (answer.missing, answer.model.parameters) == ([], {"flag": 0})
    assert "Made, Waste, Idle" in answer.warnings[0]
    assert solved(text, [2])["Made"] == pytest.approx([8 * (1 - 1 / math.e)])
    assert "Infinite values" in refusal(text.replace("<cn> 0.5 </cn>", "<ci> limit </ci>")).detail


LAYOUT = "http://www.sbml.org/sbml/level3/version1/layout/version1"
GLYPHS = '<p:layout p:id="1 bad"><p:unheard x="a>b"/><p:dimensions p:width="wide"/>\n<p:layout p:id="A"/></p:layout>'
PICTURES = {
    "Level 3": ((3, 1), f'xmlns:p="{LAYOUT}" p:required="true"', f"<p:listOfLayouts>{GLYPHS}</p:listOfLayouts>"),
    "Level 3 in Level 2": ((2, 4), f'xmlns:p="{LAYOUT}" p:required="false"', "<p:listOfLayouts/>"),
    "stray": ((3, 2), f'xmlns:p="{LAYOUT}"', '<p:speciesGlyph p:species="Z"/>'),
    "undeclared prefix": (
        (3, 2),
        "",
        "<render:listOfGlobalRenderInformation><x></render:listOfGlobalRenderInformation>",
    ),
    "default namespace": ((3, 2), "", f'<listOfLayouts xmlns="{LAYOUT}"><layout id="-"/></listOfLayouts>'),
}


@pytest.mark.parametrize("name", PICTURES)
def test_faults_in_pictures_do_not_matter(name):
    level, root, markup = PICTURES[name]
    elements = (
        species("A", 8),
        DECAY.replace("<reaction ", '<reaction fast="false" ' if level < (3, 2) else "<reaction "),
    )
    text = sbml(*elements, level=level, root=root).replace("<listOfSpecies ", f"{markup}<listOfSpecies ")
    assert imported(text) == imported(sbml(*elements, level=level))
    assert refusal(text.replace("<ci> A", "<ci> Z")).line == line_with(text, "<ci> A")


@pytest.mark.parametrize(
    "markup",
    [
        "<notes><p>a&nbsp;b<br></p></notes>",
        "<notes><!-- <!DOCTYPE html> --></notes>",
        "<annotation><rdf:RDF><x:y/></rdf:RDF></annotation>",
        '<listOfCompartmentTypes><compartmentType id="c"/></listOfCompartmentTypes>',
        '<listOfUnitDefinitions><unitDefinition id="warmth"><listOfUnits><unit kind="Celsius"/></listOfUnits>'
        "</unitDefinition></listOfUnitDefinitions>",
    ],
)
def test_faults_in_remarks_do_not_matter(markup):
    text = sbml(species("A", 8, **{"tool:colour": "red"}), DECAY, root='xmlns:tool="urn:tool"')
    assert model_of(text.replace("<listOfComp", f"{markup}<listOfComp", 1)) == model_of(sbml(species("A", 8), DECAY))


COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'


def composed(definitions):
    parts = "".join(f'<comp:submodel comp:id="{name}" comp:modelRef="part"/>' for name in ("left", "right"))
    return sbml(root=COMP).replace(
        "</model>", f"<comp:listOfSubmodels>{parts}</comp:listOfSubmodels></model>\n{definitions}"
    )


def test_submodels_are_flattened():
    part = sbml(species("A", 8), DECAY).split("<model >")[1].split("</model>")[0]
    values = solved(composed(tag("comp:listOfModelDefinitions", tag("comp:modelDefinition", part, id="part"))), [2])
    np.testing.assert_allclose([values["left__A"], values["right__A"]], 8 / math.e)


def test_a_file_named_inside_a_model_is_not_opened(tmp_path):
    (other := tmp_path / "other.xml").write_text(sbml(species("A", 8), DECAY, id="part"))
    external = f'<comp:externalModelDefinition comp:id="part" comp:source="{other}"/>'
    assert "never opened" in refusal(composed(tag("comp:listOfExternalModelDefinitions", external))).detail


@pytest.mark.parametrize(
    ("element", "words"),
    [
        (tag("algebraicRule", mathml("A - k")), "Algebraic rules"),
        (rule("assignment", "k", "delay(A, 1)"), "delay function"),
        (rule("assignment", "k", "k + 1"), "circle"),
        (rule("assignment", "k", "AA"), "Unknown name 'AA'. Did you mean 'A'?"),
        (rule("assignment", "k", "f(1)"), "'f' has no definition"),
        (initially("k", "k + 1"), "circle"),
        (reaction("bare", {"A": 1}, {}, None), "no kinetic law"),
        (reaction("lost", {"Z": 1}, {}, "1"), "Unknown species 'Z'"),
        (parameter("A", 1), "used twice"),
        (species("Huge", "INF"), "Infinite values"),
        (parameter("comma", "0,5"), "not valid"),
        (species("B", initialAmont=1), "initialAmont"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name_at_its_line(element, words):
    text = sbml(species("A", 1), parameter("k", 1, False), DECAY, element)
    fault = refusal(text)
    assert words in fault.detail
    assert fault.line == line_with(text, element)


def test_fast_reactions_and_other_packages_are_refused_by_name():
    fast = reaction("quick", {"A": 1}, {}, "A", fast=True)
    assert "Fast reactions" in refusal(sbml(species("A", 1), fast, level=(3, 1))).detail
    for package in ("qual", "arrays"):
        root = f'xmlns:p="http://www.sbml.org/sbml/level3/version1/{package}/version1" p:required="true"'
        assert f"package '{package}'" in refusal(sbml(species("A", 1), root=root)).detail


def test_constraints_and_omitted_attributes_are_mentioned():
    text = sbml(species("A", 1, constant=None), tag("constraint", mathml("A < 5")), DECAY, level=(3, 1))
    omitted, constraints = imported(text).warnings
    assert "'constant'" in omitted and "'fast'" in omitted and "Constraints" in constraints


def test_level_1_is_read():
    text = """<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model name="old">
      <listOfCompartments><compartment name="cell"/></listOfCompartments>
      <listOfSpecies><species name="A" compartment="cell" initialAmount="6"/></listOfSpecies>
      <listOfReactions><reaction name="decay" reversible="false">
        <listOfReactants><speciesReference species="A"/></listOfReactants><kineticLaw formula="0.5*A"/>
      </reaction></listOfReactions></model></sbml>"""
    assert propensities(text, {}) == [3]
