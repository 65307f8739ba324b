"""Whatever weights a sampler has held before, it draws by those it holds now."""

import numpy as np
import pytest

from jumpchain.engine.codegen.jit import compiled
from jumpchain.engine.codegen.values import INT
from jumpchain.engine.simulate.methods.rssa import SumTree
from jumpchain.engine.simulate.methods.rssa_cr import Groups
from jumpchain.engine.simulate.methods.sorting_direct import SortedList

DRAWS = 50_000
every_sampler = pytest.mark.parametrize("kind", [SortedList, SumTree, Groups])


def after(sampler, families, weights):
    """The total, and the families that fire in draws, after a history of weights."""

    def body(f):
        sampler.clear(f)
        with f.range(0, f.integer("history")) as step:
            sampler.weigh(f, f.array("which", INT)[step], f.array("given")[step])
            f.array("total")[0] = sampler.close(f)
        with f.range(0, DRAWS) as at:
            draw = sampler.draw(f, f.array("random", INT)[at])
            f.array("drawn", INT)[at], f.array("heights")[at] = draw.family, draw.height

    out = {"total": np.zeros(1), "drawn": np.zeros(DRAWS, np.int64), "heights": np.zeros(DRAWS)}
    history = {"history": len(families), "which": np.array(families), "given": np.array(weights, float)}
    random = np.random.default_rng(1).integers(2**64, size=DRAWS, dtype=np.uint64)
    kernel = compiled((type(sampler), sampler.structure), body)
    kernel(**sampler.memory(), **out, **history, random=random, family_count=sampler.families)
    final = np.zeros(sampler.families + 1)
    final[families] = weights
    fired = out["drawn"][out["heights"] < final[out["drawn"]]]
    return final[:-1], out["total"][0], np.bincount(fired, minlength=sampler.families)


def assert_in_proportion(weights, total, fired):
    assert weights.sum() * (1 - 1e-10) <= total <= 2.1 * weights.sum()
    assert not fired[weights == 0].any()
    for subset in (*np.array_split(np.argsort(weights), 20), *np.array_split(np.arange(len(weights)), 20)):
        expected = DRAWS * weights[subset].sum() / total
        assert abs(fired[subset].sum() - expected) <= 4.5 * np.sqrt(expected) + 2


@every_sampler
@pytest.mark.parametrize("size", [1, 8, 9, 600])
@pytest.mark.parametrize("last", [1e-280, 1.0, 1e280])
def test_weights_from_the_whole_range_of_doubles_leave_no_trace(kind, size, last):
    chance = np.random.default_rng(size)
    families = [*chance.integers(size, size=20_000), *chance.permutation(size)]
    wild = 10 ** chance.uniform(-320, 299, 20_000) * (chance.random(20_000) < 0.8)
    final = last * 10 ** chance.uniform(-2, 0, size) * (np.arange(size) % 3 != 1)
    assert_in_proportion(*after(kind(size), families, [*wild, *final]))


@every_sampler
def test_a_crowd_that_passes_through_every_group_is_never_lost(kind):
    size, levels = 300, 2.0 ** np.arange(-150, 150)
    weights = np.outer(levels, 1 + np.arange(size) / size).ravel()
    assert_in_proportion(*after(kind(size), np.tile(np.arange(size), len(levels)), weights))


def test_light_families_together_get_their_share():
    """Each is too light for a ticket of its own size, and they lie in several groups."""
    size = 300_000
    weights = np.concatenate([[2.0**30], np.random.default_rng(1).uniform(0, 64, size - 1)])
    final, total, fired = after(Groups(size), [0, *range(size)], [2.0**33, *weights])
    assert_in_proportion(final, total, fired)
    assert fired[1:].sum() > 100
