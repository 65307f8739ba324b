"""The stored form of records."""

import numpy as np
import pytest

from jumpchain.worker.records import pack, unpack


def test_a_record_comes_back_whole():
    plain = {"keys": [2**70, float("inf"), None, "β"], "dtype": {"class": "Jumps", "start": b"\0\xff"}}
    arrays = [np.arange(6, dtype=np.uint8).reshape(2, 3).T, np.zeros((0, 4)), np.array([1j, np.nan])]
    back = unpack(pack({"plain": plain, "arrays": arrays}))
    assert back["plain"] == plain
    for got, expected in zip(back["arrays"], arrays, strict=True):
        np.testing.assert_array_equal(got, expected, strict=True)


def test_objects_and_other_formats_are_refused():
    with pytest.raises(TypeError):
        pack(np.array([print]))
    with pytest.raises(ValueError, match="later version"):
        unpack(pack({}).replace(b"JUMP\x01", b"JUMP\x02"))
