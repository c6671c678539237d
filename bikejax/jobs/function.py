"""A job's public function, made from its request. JAX is imported only when it is called."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, ParamSpec

from bikejax.options.declaring import declared
from bikejax.options.shared import Options

if TYPE_CHECKING:
    from bikejax.jobs.result import Result

Arguments = ParamSpec("Arguments")

_ABOUT_FRAMES = 'Inputs may be Polars or pandas frames. A file such as plan.csv is `result["plan"]`.'


def public_function(name: str, request: Callable[Arguments, Options]) -> Callable[Arguments, Result]:
    """The function `bikejax.NAME`. It has the request's arguments, for `help()` as for type checkers."""
    assert isinstance(request, type)
    known = list(declared(request))

    def function(*arguments: Any, **keywords: Any) -> Result:
        from bikejax.jobs.running import run

        _check_keywords(name, keywords, known)
        result, _ = run(request(*arguments, **keywords))
        return result

    function.__module__ = "bikejax"
    function.__name__ = name
    function.__qualname__ = name
    function.__signature__ = _signature(request)  # type: ignore[attr-defined]
    function.__doc__ = _docstring(request)
    return function


def _check_keywords(function: str, given: Iterable[str], known: list[str]) -> None:
    for keyword in given:
        if keyword not in known:
            (nearest,) = difflib.get_close_matches(keyword, known, n=1, cutoff=0)
            raise TypeError(f"{function}() got an unexpected keyword argument {keyword!r}. Did you mean {nearest!r}?")


def _signature(request: type) -> inspect.Signature:
    of_request = inspect.signature(request).parameters
    parameters = [of_request[name].replace(annotation=field.kind) for name, field in declared(request).items()]
    # Released signatures end in `**options`.
    parameters.append(inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD))
    return inspect.Signature(parameters, return_annotation="Result")


def _docstring(request: type) -> str:
    description = inspect.cleandoc(request.__doc__ or "").replace("\f", "")
    arguments = "".join(f"    {name}: {field.option.help}\n" for name, field in declared(request).items())
    return f"{description}\n\n{_ABOUT_FRAMES}\n\nArgs:\n{arguments}"
