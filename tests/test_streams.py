"""How mapped tasks share out their work."""

import pytest

from ivp.runtime.pool import Pending, Pool, using
from ivp.runtime.tasks import Stream, task


@task(name="double")
def double(number):
    return 2 * number


def counting(submitted, width, at_home=None):
    def submit(job):
        submitted.append(job)
        return Pending.of(job())

    return Pool(submit, width, at_home)


@pytest.mark.parametrize("width", [1, 4])
def test_the_workers_are_kept_a_fixed_number_of_jobs_ahead_however_soon_they_finish(width):
    submitted = []
    with using(counting(submitted, width)):
        seen = [(result, len(submitted)) for result in double.map(range(7))]
    assert seen == [(2 * number, min(number + width, 7)) for number in range(7)]


def test_local_work_is_not_sent_to_a_cluster():
    sent, kept = [], []
    with using(counting(sent, 2, at_home=counting(kept, 2))):
        assert list(double.map(Stream([1, 2, 3], local=True))) == [2, 4, 6]
        assert list(double.map([5])) == [10]
    assert (len(sent), len(kept)) == (1, 3)
