import codecs
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jumpchain.schemas.documents import NESTING, read_json
from jumpchain.schemas.errors import InputError

TEXT = '{"species": {"β": 1}, "note": "a: [[{\\"\\u003a"}'
DOCUMENTS = st.recursive(
    st.none() | st.integers(-(2**53), 2**53) | st.text('[]{}":\\a\n', max_size=6),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text('":\\a', max_size=3), inner, max_size=3),
    max_leaves=10,
)


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace(", ", ",\r\n").encode() + b"\r\n",
    ],
)
def test_json_reads_the_same_however_it_was_saved(data):
    assert read_json(data) == json.loads(TEXT)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(DOCUMENTS)
def test_punctuation_inside_strings_is_only_text(document):
    def depth(node):
        members = node.values() if isinstance(node, dict) else node
        return 1 + max(map(depth, members), default=0) if isinstance(node, dict | list) else 0

    assert read_json(json.dumps(document).encode()) == document
    room = NESTING.value - depth(document)
    read_json(("[" * room + json.dumps(document) + "]" * room).encode())
    with pytest.raises(InputError, match="NESTING"):
        read_json(("[[" + "[" * (room - 1) + json.dumps(document) + "]" * (room + 1)).encode())


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b" \n", "nothing"),
        (b'{"a": 1,\n "b": NaN}', "line 2, column 7: This is not valid JSON at 'NaN"),
        (b'{"a": 1e999}', "not valid JSON"),
        (b'{"a": "\\ud800"}', "not valid JSON"),
        (b'{"a": "\xe9"}', "UTF-8"),
        (b'{"m": [{"S": 1, "S": 2}]}', "/m/0/S: 'S' is given twice"),
        (b'{"S": 1, "\\u0053": "\\u003a"}', "given twice"),
        (b"[" * 100_000, "JUMPCHAIN_MAX_NESTING"),
        (b'"' + b'\\"' * 100_000, "not valid JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_a_plain_parser_would_pass_or_choke_on_is_refused(data, words):
    with pytest.raises(InputError, match=words):
        read_json(data)
