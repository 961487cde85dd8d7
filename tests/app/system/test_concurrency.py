"""The threads that estimators share work between."""

import threading

import pytest

from app.system.concurrency import ThreadWorkers


@pytest.mark.parametrize("threads", [1, 3])
def test_each_task_is_done_once_before_the_call_returns(threads):
    with ThreadWorkers(threads) as workers:
        for count in (0, 1, 2, 50):
            done = []
            workers(done.append, count)
            assert sorted(done) == list(range(count))


def test_tasks_run_at_the_same_time():
    meeting, arrivals = threading.Barrier(3, timeout=120), []
    with ThreadWorkers(3) as workers:
        workers(lambda _: arrivals.append(meeting.wait()), 3)
    assert sorted(arrivals) == [0, 1, 2]


def test_a_tasks_failure_reaches_the_caller_and_the_threads_go_on():
    with ThreadWorkers(2) as workers:
        with pytest.raises(ZeroDivisionError):
            workers(lambda index: 1 / (index - 3), 8)
        done = []
        workers(done.append, 4)
    assert len(done) == 4
