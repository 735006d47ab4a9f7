"""A bar for the figures of a table that take long to work out."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# Most tables are ready sooner, and a bar that only flickers tells nothing.
SECONDS_BEFORE_BAR = 1.0
BAR_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class Progress:
    def __init__(self, wanted: bool | None = None) -> None:
        """By default, the bar shows on a terminal and in a notebook, once the work is slow."""
        self._wanted = wanted
        self._bar: Bar | None = None

    @contextmanager
    def of(self, entries: int) -> Iterator[None]:
        """Around the work on so many entries. Work within other work is part of that."""
        if self._bar is not None or self._wanted is False or not entries:
            yield
            return
        with Bar(entries, self._wanted) as self._bar:
            try:
                yield
            finally:
                self._bar = None

    def advance(self, entries: float) -> None:
        if (bar := self._bar) is not None:
            bar.advance(entries)


class Bar(ExitStack):
    """tqdm is loaded only when the bar is due."""

    def __init__(self, total: int, is_forced: bool | None) -> None:
        super().__init__()
        self._total, self._is_forced = total, is_forced
        self._due = time.monotonic() + (0.0 if is_forced else SECONDS_BEFORE_BAR)
        self._done = 0.0
        self._tqdm = None

    def advance(self, entries: float) -> None:
        self._done += entries
        if self._tqdm is not None:
            self._tqdm.update(entries)
        elif time.monotonic() >= self._due:
            from tqdm.auto import tqdm

            bar = tqdm(
                desc="finding the ranges",
                total=self._total,
                initial=self._done,
                leave=bool(self._is_forced),
                disable=False if self._is_forced else None,
                bar_format=BAR_FORMAT,
            )
            self._tqdm = self.enter_context(bar)
