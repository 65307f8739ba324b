import math

import numpy as np
import pytest

from tests.formats.models.files import ensemble, imported, line_with, model_of, propensities, refusal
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
        ("1 crowding() ", "1 crowding(x) ", "with arguments"),
        ("begin functions", "begin energy patterns", "not supported"),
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
