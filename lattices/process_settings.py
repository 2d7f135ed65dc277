"""Settings of other libraries that hold for the whole process, changed from any thread."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

Change = Callable[[], AbstractContextManager[Any]]


def across_threads(change: Change) -> Change:
    """The same change, undone only when the last thread leaves it.

    Blocks that overlap would otherwise each restore what the other had set, and leave it for good.
    """
    lock, undo, inside = threading.Lock(), ExitStack(), 0

    @contextmanager
    def changed() -> Iterator[None]:
        nonlocal inside
        with lock:
            undo.enter_context(change())
            inside += 1
        try:
            yield
        finally:
            with lock:
                inside -= 1
                if not inside:
                    undo.close()

    return changed
