import threading

import pytest

from gnssmet.core.notices import warn
from gnssmet.core.threads import alongside


def test_two_tasks_run_at_once_and_their_notices_keep_their_order(notices):
    second_is_done = threading.Event()

    def first():
        done = second_is_done.wait(60)
        warn("order", "first")
        return done

    def second():
        warn("order", "second")
        second_is_done.set()
        return 2

    assert alongside(first, second) == (True, 2)
    assert [notice.message for notice in notices] == ["first", "second"]


def test_the_other_thread_s_error_is_raised():
    with pytest.raises(ZeroDivisionError):
        alongside(lambda: 1, lambda: 1 / 0)
