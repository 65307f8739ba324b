"""The stored form of records."""

import numpy as np
import pytest

from jumpchain.worker.records import pack, unpack


@pytest.mark.parametrize("compress", [False, True])
def test_a_record_comes_back_whole(compress):
    plain = {"keys": [2**70, float("inf"), None, "β"], "dtype": {"class": "Jumps", "start": b"\0\xff"}}
    arrays = [np.arange(6, dtype=np.uint8).reshape(2, 3).T, np.zeros((0, 4)), np.array([1j, np.nan])]
    arrays += [np.arange(60_000, dtype=it).reshape(3, -1).T for it in (np.uint16, np.float64, np.complex128)]
    packed = pack({"plain": plain, "arrays": arrays}, compress)
    back = unpack(packed)
    assert (len(packed) < 200_000) == compress
    assert back["plain"] == plain
    for got, expected in zip(back["arrays"], arrays, strict=True):
        np.testing.assert_array_equal(got, expected, strict=True)
        assert got.flags.writeable


def test_objects_and_other_formats_are_refused():
    with pytest.raises(TypeError):
        pack(np.array([print]))
    with pytest.raises(ValueError, match="later version"):
        unpack(pack({}).replace(b"JUMP\x01", b"JUMP\x03"))
