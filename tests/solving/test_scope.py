"""What a solve changes in the process, it puts back."""

import contextvars
import sys

from fdrs_model.solving.scope import room_to_read


def test_solves_that_overlap_keep_their_room_and_restore_the_limit():
    limit, first, second = sys.getrecursionlimit(), room_to_read(), room_to_read()
    contexts = contextvars.copy_context(), contextvars.copy_context()  # as two threads have
    contexts[0].run(first.__enter__)
    contexts[1].run(second.__enter__)
    contexts[0].run(first.__exit__, None, None, None)
    raised = sys.getrecursionlimit()
    contexts[1].run(second.__exit__, None, None, None)
    assert raised > limit == sys.getrecursionlimit()
