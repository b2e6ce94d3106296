"""A fit holds SciPy's BLAS to one thread, leaves NumPy's alone, and undoes that afterwards."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mne_trialvar import TriViAL, simulate_epochs
from mne_trialvar._numerics.threads import one_thread_pool, scipys_blas


def threads():
    blas = [one for one in threadpool_info() if one["user_api"] == "blas"]
    return {one["filepath"]: one["num_threads"] for one in blas}


@pytest.fixture
def limited():
    """With two threads everywhere: the counts that a fit should see."""
    own = [one["filepath"] for one in scipys_blas().info()]
    if not own:
        pytest.skip("SciPy has no BLAS of its own")
    with threadpool_limits(2):
        yield threads() | dict.fromkeys(own, 1)


def test_a_fit_sets_the_limit_and_lifts_it_even_if_it_fails(limited, monkeypatch):
    def fail(self, trials, shifts):
        raise KeyError(threads())

    before = threads()
    monkeypatch.setattr(TriViAL, "_decompose", fail)
    with pytest.raises(KeyError) as caught:
        TriViAL().fit(simulate_epochs(n_trials=10, random_state=0)[0])
    assert caught.value.args[0] == limited != before == threads()
    assert 2 in limited.values()


def test_the_limit_lasts_until_the_last_of_overlapping_fits_ends(limited):
    before, first, second = threads(), one_thread_pool(), one_thread_pool()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert threads() == limited
    assert threads() == before
