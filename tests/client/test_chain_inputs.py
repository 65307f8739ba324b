"""Chains as arrays, sparse matrices and files of visits, through the client."""

import numpy as np
import pytest
from scipy import sparse

from jumpchain import local

VISITS = "id,years,state\n1,0,a\n1,1,a\n1,2.5,d\n2,0,a\n2,4,a\n3,1,a\n3,1.5,d\n"


def test_a_large_array_is_sent_as_one_and_keeps_its_orientation():
    matrix = np.random.default_rng(1).random((501, 501))
    matrix /= matrix.sum(axis=0)
    result = local.markov_chain(matrix, analyses=["stationary"])
    assert (result.orientation, result.job.request["chain"]["matrix"]) == ("columns", None)
    np.testing.assert_allclose(matrix @ result.stationary[0], result.stationary[0])


def test_a_sparse_matrix_takes_the_names_of_its_states():
    result = local.markov_chain(sparse.csr_array([[0.5, 0.5], [1, 0]]), states=["a", "b"])
    assert result.to_frame()["stationary"].to_dict() == pytest.approx({"a": 2 / 3, "b": 1 / 3})


def test_visits_go_from_a_file_to_a_frame_of_fitted_moves():
    with pytest.warns(UserWarning, match="observations|continuous"):
        result = local.markov_chain(VISITS, allowed=[("a", "d")], exact="d")
    assert result.to_frame()["estimate"].to_dict() == pytest.approx({("a", "d"): 2 / 7}, rel=1e-4)
    assert result.job.csv().splitlines()[1].startswith("a,d,0.2857")
