import pytest

from jumpchain.formats.text import is_json_object, read_json_text, read_text
from jumpchain.schemas.errors import InputError


def test_json_may_have_comments_trailing_commas_and_a_fence():
    file = b'Try this:\n```jsonc\n// A job\n{ /* x */ "a": ["b // c,]", 1,], # why\n}\n```\n'
    assert is_json_object(text := read_text(file))
    assert read_json_text(text) == {"a": ["b // c,]", 1]}


def test_a_fault_keeps_its_line_through_a_fence_and_comments():
    with pytest.raises(InputError) as caught:
        read_json_text(read_text(b'```\n/* one\ntwo */ {\n"a": nope}\n```'))
    assert caught.value.faults[0].line == 4


@pytest.mark.parametrize(
    "text", ["A -> B; k*A\nnotes ```\nProse\n```", "k = 1\n```\nk, A --> 0\n```", "```\n1,0\n```\n0,1"]
)
def test_a_fence_stays_where_what_is_outside_it_could_matter(text):
    assert read_text(text.encode()) == text
