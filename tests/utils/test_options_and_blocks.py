"""Option checks, and seeded blocks of work."""

import joblib
import numpy as np
import pytest

import survfit as sf
from survfit.utils.options import choose, positive, probability, whole
from survfit.utils.parallel import BLOCK_CELLS, generator, run_blocks


@pytest.mark.parametrize("check", [positive, probability, whole])
@pytest.mark.parametrize("value", [0, -1, True, "1", None, np.nan, np.inf, [1]])
def test_bad_numbers_are_refused_by_name(check, value):
    with pytest.raises(sf.DataError, match=r"^size must"):
        check("size", value)


def test_an_array_is_no_choice():
    with pytest.raises(sf.DataError, match="must be one of 'a', 'b'"):
        choose("kind", np.array(["a", "b"]), ["a", "b"])


def test_blocks_are_bounded_distinct_and_the_same_for_any_n_jobs():
    def draw(n_jobs):
        options = {"width": BLOCK_CELLS // 4, "random_state": 3, "n_jobs": n_jobs}
        return run_blocks(lambda size, rng: rng.random(size).tolist(), 10, **options)

    alone = draw(1)
    assert [len(block) for block in alone] == [4, 4, 2]
    assert alone[0] != alone[1]
    with joblib.parallel_config("threading"):
        assert draw(2) == alone


def test_a_bad_seed_and_too_many_resamples_are_refused():
    with pytest.raises(sf.DataError, match="random_state"):
        generator("seed")
    with pytest.raises(sf.DataError, match="the limit is"):
        run_blocks(lambda size, rng: size, 10**9, width=1)
