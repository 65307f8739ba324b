import math

import numpy as np
import pytest

from jumpchain.schemas.language.arithmetic import evaluate
from jumpchain.schemas.language.resolve import resolve
from tests.formats.models.files import ensemble, imported, line_with, model_of, propensities, refusal, solved, zipped
from tests.support.running import SHARED_DATA, needs_shared_data

NETWORK = """# A network written for these tests
substanceUnits("Number");
begin parameters
    1 A0     20  # Constant
    2 k      0.5
    3 t      2*k  # ConstantExpression
    4 K      ln(_e^4)
end parameters
begin species
    1 A(b) A0
    2 A(b!1).A(b!1) 3
    3 @cell::$Food() 5
    4 E() 2
end species
begin functions
    1 crowding() if((Total>10)&&(time()<100),k/Total,0)
end functions
begin reactions
    1 1,1 2 0.5*k #dimerise
    2 1,1,1 1,2 k
    3 3 1,3 t
    4 1 0 crowding
    5 0 1 3
    6 1,3 2 k
    7 1,4 4 Sat k K
    8 1 0 2*Hill k K 2
    9 1,4 4 MM k K
end reactions
begin groups
    1 Total   1,2*2
    2 Empty
end groups
"""
SIZES = {
    "multistate": (9, 18),
    "multisite2": (66, 288),
    "egfr_net": (356, 3749),
    "BCR": (1122, 24388),
    "fceri_gamma2": (3744, 58276),
}


def test_the_rate_column_holds_the_symmetry_factor_and_is_multiplied_by_the_reactants():
    free = (14 + math.sqrt(14**2 + 4 * 20 * 4)) / 2
    mass_action = [0.25 * 20 * 19, 0.5 * 20 * 19 * 18, 5, 0.5 / 26 * 20, 3, 0.5 * 20 * 5]
    named_laws = [0.5 * 20 / 24 * 2, 400 / 416, 0.5 * 2 * free / (4 + free)]
    assert propensities(NETWORK, {}) == pytest.approx(mass_action + named_laws)


def network(reaction, amounts=(5, 4, 0), more="", **parameters):
    values = "".join(f"{name} {value}\n" for name, value in ({"k": 3, "K": 2, "L": 7} | parameters).items())
    species = "".join(f"{at} {name}() {it}\n" for at, (name, it) in enumerate(zip("ABC", amounts, strict=True), 1))
    blocks = {"parameters": values, "species": species, "reactions": f"1 {reaction}\n"}
    return "".join(f"begin {title}\n{rows}end {title}\n" for title, rows in blocks.items()) + more


@pytest.mark.parametrize(
    ("reaction", "discrete", "continuous"),
    [
        ("1,1 3 0.5*Sat k K", 1.5 * 5 / 7 * 4, 1.5 * 5 / 7 * 5),
        ("1,2,2 3 0.5*Sat k K", 1.5 * 5 / 7 * 4 * 3, 1.5 * 5 / 7 * 4 * 4),
        ("1,2 3 Sat k K L", 3 * 5 / 7 * 4 / 11, 3 * 5 / 7 * 4 / 11),
        ("1,1,2 3 Sat k K L", 3 * 5 / 7 * 4 / 12 * 4, 3 * 5 / 7 * 5 / 12 * 4),
        ("1 3 Sat k", 3, 3),
        ("1,1 3 0.5*Hill k K 2", 1.5 * 25 / 29 * 4, 1.5 * 25 / 29 * 5),
        ("1,2,2 3 0.5*Hill k K 2", 1.5 * 25 / 29 * 4 * 3, 1.5 * 25 / 29 * 4 * 4),
        ("1,1 3 0.5*Ele k", 1.5 * 5 * 4, 1.5 * 5 * 5),
        ("1,2,3 2,3 MM k K", 1.5 * (11 - math.sqrt(41)), 1.5 * (11 - math.sqrt(41))),
    ],
)
def test_named_laws_have_bionetgens_rates_in_counts_and_in_rate_equations(reaction, discrete, continuous):
    assert propensities(network(reaction), {}) == pytest.approx([discrete])
    resolved = resolve(imported(network(reaction)).model)
    assert evaluate(resolved.reactions[0].flux(), resolved.starting_values()) == pytest.approx(continuous)


@pytest.mark.parametrize("law", ["Sat k K", "Hill k K 2"])
def test_a_repeated_reactant_below_1_does_not_run_backwards(law):
    assert 0 < solved(network(f"1,2,2 3 0.5*{law}", (5, 0.5, 0)), [1])["C"][0] < 0.25


def test_michaelis_menten_does_not_cancel_when_binding_is_tight():
    text = network("1,2 2,3 MM k K", (40, 100, 0), k=1, K=1e-15)
    assert solved(text, [1])["C"] == pytest.approx([40 * (1 - 1 / math.e)], rel=1e-6)


def test_what_bionetgen_writes_beside_the_network_is_read():
    more = """begin energy patterns
        1 A(b!1).B(a!1) K
    end energy patterns
    begin groups
        1 K 1, 2 * 2
        2 Free 1
    end groups
    begin functions
        1 twice(x) 2*x
        2 local(x) Free(x)
        3 speed() twice(K)*Free
    end functions"""
    text = network("0 3 speed", (5, 4, ""), more)
    answer = imported(text)
    assert propensities(text, {}) == [20]
    assert (answer.renamed["group K"], answer.model.observables["K_group"]) == ("K_group", "A + 2*B")
    assert "formulas read the parameter" in answer.warnings[0]


def with_table(call):
    return network("0 3 drive", more=f"begin functions\n1 drive() {call}\nend functions\n")


@pytest.mark.parametrize(
    ("call", "rates"),
    [
        ("tfun([0, 2, 4], [10, 20, 0], time)", [10, 17.5, 20, 0]),
        ('tfun([0,2,4],[10,20,0],time(),method=>"step")', [10, 10, 20, 0]),
        ("k*(tfun([0, 4], [0, 8], K) + tfun([1, 2], [0, 1]))", [12, 13.5, 15, 15]),
        ("tfun('data/drive.tfun', Time)", [10, 17.5, 20, 0]),
    ],
)
def test_a_table_function_becomes_a_table(call, rates):
    file = zipped({"model.net": with_table(call), "data/drive.tfun": "# time drive\n0 10\n2\t20\n4 0\n"})
    assert [propensities(file, {"t": time})[0] for time in (-1, 1.5, 2, 9)] == pytest.approx(rates)
    assert propensities(file, {"t": 2}, scale=10) == pytest.approx([10 * rates[2]])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("tfun('drive.tfun', time)", "in one zip archive"),
        ("tfun([0, 0], [1, 2], time)", "above the one before"),
        ("tfun([0, 1], [1, k], time)", "'k' is none"),
        ('tfun([0, 1], [1, 2], time, method=>"cubic")', "'cubic'"),
        ('TFUN(K, "drive.dat")', "has the form"),
    ],
)
def test_a_table_function_that_cannot_be_read_is_refused_at_its_line(call, words):
    fault = refusal(with_table(call))
    assert (words in fault.detail, fault.line) == (True, line_with(with_table(call), call))


def test_names_groups_and_fixed_species():
    answer = imported(NETWORK)
    assert answer.format == "net"
    assert answer.renamed == {"t": "t_", "A(b)": "S1", "A(b!1).A(b!1)": "S2", "@cell::Food()": "S3", "E()": "E"}
    model = answer.model.model_dump()
    assert model["species"] == {"S1": "A0", "S2": 3, "S3": {"initial": 5, "constant": True}, "E": 2}
    assert (model["observables"]["Total"], model["observables"]["Empty"]) == ("S1 + 2*S2", 0)
    assert ensemble(model, 1, 100)["final"]["S3"]["values"] == [5]


def test_groups_are_scaled_with_their_species():
    assert model_of(NETWORK, scale=10)["observables"]["Total"] == "S1 + 2*S2"
    assert propensities(NETWORK, {}, scale=10)[3] == pytest.approx(0.5 / 26 * 200)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("5 0 1 3", "5 0 9 3", "no species number '9'"),
        ("5 0 1 3", "5 0 1", "reactants, products and a rate"),
        ("5 0 1 3", "5 0 1 kk", "Did you mean"),
        ("5 0 1 3", "5 0 1 0,5", "found ','"),
        ("5 0 1 3", "5 0 1 log(3)", "'ln' or 'log10'"),
        ("5 0 1 3", '5 0 1 tfun("data.tfun")', "found '\"'"),
        ("4 E() 2", "3 E() 2", "used twice"),
        ("2 Empty", "2 Total 1", "defined twice"),
        ("7 1,4 4 Sat k K", "7 1,4 4 Sat k K K K", "one constant for each reactant"),
        ("begin functions", "begin funtions", "not supported"),
    ],
)
def test_faults_have_their_line(old, new, words):
    fault = refusal(NETWORK.replace(old, new))
    assert words in fault.detail
    assert fault.line == line_with(NETWORK, old)


def test_a_file_cut_short_is_refused():
    assert "cut short" in refusal(NETWORK[: NETWORK.index("    6 1,3")]).detail
    assert "cut short" in refusal(NETWORK[: NETWORK.index("begin reactions")]).detail


def test_a_rule_file_says_how_to_get_the_network():
    rules = "begin parameters\nk 1\nend parameters\nbegin reaction rules\nA() -> 0 k\nend reaction rules\n"
    assert "generate_network" in refusal(rules).detail


def assert_means_match_bngsim(path, t_end, runs):
    bngsim = pytest.importorskip("bngsim")
    peer = bngsim.Model.from_net(str(path))
    simulator, finals = bngsim.Simulator(peer, method="ssa"), []
    for seed in range(1, runs + 1):
        peer.reset()
        finals.append(np.array(simulator.run(t_span=(0, t_end), n_points=2, seed=seed).species)[-1])
    model = model_of(path.read_bytes())
    ours = ensemble(model, t_end, runs)["statistics"]
    mean, sem = (np.array([ours[name][key][-1] for name in model["species"]]) for key in ("mean", "sem"))
    error = np.hypot(sem, np.std(finals, axis=0, ddof=1) / math.sqrt(runs))
    assert (abs(mean - np.mean(finals, axis=0)) <= 4.5 * error).all()


def test_an_action_that_changes_a_value_is_refused():
    assert "'setParameter' is not run" in refusal(NETWORK + 'setParameter("k", 5)').detail


def test_our_fixture_has_the_means_that_bngsim_gives_it(tmp_path):
    plain = (
        NETWORK.replace("5 0 1 3", "5 0 1 K").replace("@cell::", "").replace("    8 1 0 2*Hill k K 2\n    9", "    8")
    )
    (path := tmp_path / "fixture.net").write_text(plain.replace("&&(time()<100)", ""))
    assert_means_match_bngsim(path, 0.5, 2000)


@needs_shared_data
@pytest.mark.parametrize(("name", "t_end"), [("multistate", 2), ("multisite2", 0.2)])
def test_small_networks_have_the_means_that_bngsim_gives_them(name, t_end):
    assert_means_match_bngsim(SHARED_DATA / "networks" / f"{name}.net", t_end, 60)


@needs_shared_data
@pytest.mark.parametrize("name", SIZES)
def test_each_network_imports_whole(name):
    answer = imported((SHARED_DATA / "networks" / f"{name}.net").read_bytes())
    assert (len(answer.model.species), len(answer.model.reactions), answer.missing) == (*SIZES[name], [])


@needs_shared_data
@pytest.mark.parametrize("name", ["multistate", "multisite2"])
def test_a_network_and_its_sbml_have_the_same_propensities(name):
    state = {f"S{index}": 10.0 + index for index in range(1, SIZES[name][0] + 1)}
    net, xml = ((SHARED_DATA / "networks" / f"{name}.{it}").read_bytes() for it in ("net", "xml"))
    assert propensities(net, state) == pytest.approx(propensities(xml, state))
