"""The two ways to wait for a job, from which each method gets a blocking and an awaitable form."""

import asyncio
import functools
import warnings
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, Literal, ParamSpec, TypeAlias, TypeVar

from . import _native
from ._errors import PirWarning

Transport: TypeAlias = Literal["auto", "udp", "tcp"]


class Party:
    """A reader or an owner."""

    _settings: _native.Settings

    def _warn(self) -> None:
        for warning in self._settings.take_warnings():
            warnings.warn(warning, PirWarning, stacklevel=3)


S = TypeVar("S", bound=Party)
P = ParamSpec("P")
T = TypeVar("T")

# A job, and what makes the caller's result from the job's.
Call: TypeAlias = tuple["_native.Job[Any]", Callable[[Any], T]]


def blocking(method: Callable[Concatenate[S, P], Call[T]]) -> Callable[Concatenate[S, P], T]:
    @functools.wraps(method, assigned=("__module__", "__name__", "__doc__"))
    def wait(self: S, /, *args: P.args, **kwargs: P.kwargs) -> T:
        job, finish = method(self, *args, **kwargs)
        try:
            return finish(job.wait())
        finally:
            self._warn()

    return wait


def awaitable(
    method: Callable[Concatenate[S, P], Call[T]],
) -> Callable[Concatenate[S, P], Coroutine[Any, Any, T]]:
    @functools.wraps(method, assigned=("__module__", "__name__", "__doc__"))
    async def wait(self: S, /, *args: P.args, **kwargs: P.kwargs) -> T:
        job, finish = method(self, *args, **kwargs)
        loop, ended = asyncio.get_running_loop(), asyncio.Event()
        job.start(lambda: loop.call_soon_threadsafe(ended.set))
        try:
            await ended.wait()
            return finish(job.result())
        finally:
            job.cancel()
            self._warn()

    return wait


def ignore(_: object) -> None:
    return None
