"""Ctrl-C ends a search with the best study that it has found."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tracking.jobs.plan.trials import Trial
from tracking.study.study import Study

# Each search of the call at hand puts itself here.
SEARCHES: ContextVar[list[Any] | None] = ContextVar("searches", default=None)


class InterruptedSearch(KeyboardInterrupt):
    """`study` has the setting of the best `trial` so far. No fresh particles have checked it."""

    def __init__(self, study: Study, trial: Trial) -> None:
        super().__init__()
        self.study, self.trial = study, trial


@contextmanager
def keeping_the_best() -> Iterator[None]:
    searches: list[Any] = []
    token = SEARCHES.set(searches)
    try:
        yield
    except KeyboardInterrupt:
        found = [
            (trial, search.evaluator.study)
            for search in searches
            for trial in search.evaluator.trials.values()
            if trial.size and search.allows(trial)
        ]
        if not found:
            raise
        trial, study = max(found, key=lambda each: each[0].size)
        raise InterruptedSearch(trial.setting.applied_to(study), trial) from None
    finally:
        SEARCHES.reset(token)
