import pytest

from tests.formats.models.files import imported


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("S1 = 10\n1, S1 --> S2", None),
        ("A = 1, k1 = 1\nk2, A --> 0", None),
        ("A = 1, kon = 1\nkon, A --> 0\nkoff, 0 --> A", None),
        ("A = 1, k_on_A = 1\nk_on_A, A --> 0\nk_on_B, 0 --> A", None),
        ("mRNA = 1\n1, mRNA --> mRNAp", None),
        ("A = 1, decay = 1\ndecai, A --> 0", "decay"),
        ("s = 1\n1, S --> 0", "s"),
        ("A = 1, gamma = 1\ngamma, A --> 0\ngama, 0 --> A", "gamma"),
    ],
)
def test_a_missing_name_is_called_a_misspelling_only_where_it_can_be_one(text, meant):
    (gap,) = imported(text).missing_at
    assert gap["detail"].partition(" has no value.")[2] == (f" Did you mean '{meant}'?" if meant else "")
