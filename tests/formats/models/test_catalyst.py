import math

import pytest

from tests.formats.models.files import imported, model_of, propensities, refusal


def block(*lines):
    return "\n".join(["rn = @reaction_network begin", *lines, "end"])


def test_a_pasted_block_lists_its_values_as_missing():
    answer = imported(block("α, S + I --> 2I", "β, I --> R  # recovery"))
    assert (answer.format, answer.missing) == ("reactions", ["S", "I", "R", "α", "β"])
    assert answer.model.reactions == ["α, S + I --> 2 I", "β, I --> R"]


def test_values_come_from_defaults_and_from_the_script():
    script = """
    using Catalyst
    N = 1_000
    #= rn = @reaction_network begin end =#
    sir = @reaction_network epidemic begin
        @species S(t)=5 I(t) = 2 * k₁ [description="ill, not dead"] R(t)
        @parameters begin
            k₁ = 2.0, [description = "a"]
            F = 3, [isconstantspecies=true]
        end
        @variables V(t) = 1
        @observables Total ~ S + 2I
        @equations D(V) ~ -V
        β, S + I --> 2I
        k₁, I + F --> R
    end
    u0 = [:S => N - 1, sir.R => 0]
    p = Dict(:β => min(1, 2)/N, :unrelated => "x")
    """
    answer = imported(script)
    assert answer.renamed == {"k₁": "k1"}
    assert answer.model.model_dump() == {
        "name": "epidemic",
        "species": {"S": "N - 1", "I": "2*k1", "R": 0, "F": {"initial": 3, "constant": True}},
        "parameters": {"k1": 2, "β": "min(1, 2)/N", "N": 1000},
        "reactions": ["β, S + I --> 2 I", "k1, I + F --> R"],
        "variables": {"V": {"initial": 1, "drift": "-V"}},
        "observables": {"Total": "S + 2*I"},
    }


@pytest.mark.parametrize(
    ("line", "reactions"),
    [
        ("(a, b), A + B ↔ C", ["a, A + B --> C", "b, C --> A + B"]),
        ("a, B ← 2(A + C)", ["a, 2 A + 2 C --> B"]),
        ("a, ∅ ⟾ A", ["a, 0 => A"]),
        ("a, A <= B", ["a, B => A"]),
        ("a, (A, B) --> 0", ["a, A --> 0", "a, B --> 0"]),
        ("(a, b), A --> (B, C)", ["a, A --> B", "b, A --> C"]),
        ("((a, b), c), (A, B) <--> 0", ["a, A --> 0", "b, B --> 0", "c, 0 --> A", "c, 0 --> B"]),
        ("a, A --> B, [only_use_rate=true]", ["a, A => B"]),
        ('a, A --> B, [description="x, only_use_rate"]', ["a, A --> B"]),
        ("a, A => Ø, [only_use_rate=false]", ["a, A --> 0"]),
        ("a, 2A ⇐ 0, [misc=only_use_rate, only_use_rate = false]", ["a, 0 --> 2 A"]),
        ("(a, b), A <--> B, ([only_use_rate=true], [misc=1])", ["a, A => B", "b, B --> A"]),
        ("a, (A, B) => 0, ([misc=1], [only_use_rate=false])", ["a, A => 0", "a, B --> 0"]),
        ("a +\n b, A --> B; c, B --> A", ["a + b, A --> B", "c, B --> A"]),
    ],
)
def test_arrows_and_bundles(line, reactions):
    assert model_of(block(line))["reactions"] == reactions


@pytest.mark.parametrize(
    ("rate", "value"),
    [
        ("1/2X", 1 / 6),
        ("2X^2", 18),
        ("2^2X", 64),
        ("2(X + 1)", 8),
        ("10 - -2^2", 14),
        ("1//2", 0.5),
        ("X/1//2", 6),
        ("X > 2 && !(X > 5) ? 7 : 1", 7),
        ("ifelse(X ≤ 2, 7, 1)", 1),
        ("mmr(X, 8, 1)", 2),
        ("hillar(X, 4, 50, 5, 2)", 9),
        ("2.5f-3", 0.0025),
        ("1f2X + 1.f0", 301),
        ("1_000.000_5 + 2e−1", 1000.2005),
        ("0x1f + 0b11 + 0o10", 42),
        ("(X + 1)X", 12),
        ("(X > 1) & (X < 5) * 7", 7),
        ("2X % 4 + 7 ÷ 2 + 2√(X + 1) + true", 10),
        ("round(X - 0.5) + 10round(X + 0.5)", 42),
        ("factorial(X) + asin(1/X)", 6 + math.asin(1 / 3)),
        ("atan(1, -X) + atan(-1, X)", math.atan2(1, -3) + math.atan2(-1, 3)),
        ("1e20log1p(1e-20X) + 1e20expm1(1e-20X)", 6),
        ("hillar(1e10X, 1e10X, 8, 1, 40)", 4),
        ("log(2, 8) + log2(4)", 5),
    ],
)
def test_rates_follow_julias_rules(rate, value):
    assert propensities(block("@species X(t)=3 Y(t)=0", f"{rate}, 0 --> Y"), {}) == pytest.approx([value])


def test_rate_laws_are_combinatoric_unless_switched_off():
    lines = "@species X(t)=4", "1, 3X --> 0"
    assert propensities(block(*lines), {}) == [4]
    assert propensities(block("@combinatoric_ratelaws false", *lines), {}) == [24]
    assert propensities(block(*lines) + "\nJumpInputs(rn; combinatoric_ratelaws = false)", {}) == [24]


def test_a_rate_that_names_its_reactant_is_multiplied_as_in_catalyst():
    text = block("@species X(t)=4", "2X, X --> 0")
    assert propensities(text, {}) == [32]
    assert "multiplied" in imported(text).warnings[0]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("k, n*A --> B", "Symbolic"),
        ("k, 0.5A --> B", "fractional"),
        ("@discrete_events 5.0 => [A ~ 1]", "'@discrete_events' is not supported"),
        ("@equations A^2 ~ 1", "algebraic"),
        ("@parameters k[1:2]", "Arrays"),
        ("myrate(A), A --> B", "'myrate' is not supported"),
        ("(a, b, c), (A, B) --> 0", "differ in length"),
        ("a, A --> B b, B --> A", "one reaction a line"),
        ("a, A --> B, [only_use_rate=flag]", "true or false"),
        ("$k, A --> B", "'$'"),
    ],
)
def test_what_cannot_be_honoured_is_refused_at_its_line(line, words):
    fault = refusal(block("1, A --> B", line))
    assert words in fault.detail
    assert fault.line == 3


@pytest.mark.parametrize("later", ["k = 2", "k *= 2", "k = rand()", "function affect!(it)\n  k = 7\nend"])
def test_a_name_that_the_script_changes_is_refused(later):
    assert "more than one value" in refusal(block("k, A --> 0") + f"\nk = 1\n{later}").detail


def test_a_name_may_appear_only_after_a_number():
    assert model_of(block("2.5e3k + 1_0c, 0 --> A"))["reactions"] == ["2500*k + 10*c, 0 --> A"]


def test_a_list_may_share_a_parameters_name():
    assert model_of(block("p, A --> 0") + "\np = 3\np = [:p => p]")["parameters"] == {"p": 3}


def test_a_callback_is_not_dropped_in_silence():
    [warning] = imported(block("1, 0 --> A") + "\ncb = PresetTimeCallback(5, affect!)").warnings
    assert "line 4" in warning


def test_ambiguous_scripts_are_refused():
    assert "two values" in refusal(block("k, A --> 0") + "\np = [:k => 1]\np2 = [:k => 2]").detail
    assert "more than one" in refusal(block("k, A --> 0") + "\n" + block("k, B --> 0")).detail
    assert "inside a comment" in refusal("#=\n" + block("k, A --> 0") + "\n=#").detail
    assert "no 'end'" in refusal(block("k, A --> 0").removesuffix("end")).detail
