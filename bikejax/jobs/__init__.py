"""The jobs as public functions, each made from its request. JAX is imported only when one is called."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ParamSpec

from bikejax import _requests
from bikejax._options import Options, declared

if TYPE_CHECKING:
    from bikejax.jobs.result import Result

Arguments = ParamSpec("Arguments")
REQUESTS: list[type[Options]] = []


def _function(name: str, request: Callable[Arguments, Options]) -> Callable[Arguments, Result]:
    """A function with the request's arguments, for `help()` as for type checkers."""
    assert isinstance(request, type)
    REQUESTS.append(request)
    options, built = declared(request), inspect.signature(request).parameters

    def function(*arguments: Any, **keywords: Any) -> Result:
        from bikejax.jobs.running import run

        for keyword in keywords.keys() - options.keys():
            nearest = difflib.get_close_matches(keyword, options, 1, 0)[0]
            raise TypeError(f"{name}() got an unexpected keyword argument {keyword!r}. Did you mean {nearest!r}?")
        return run(request(*arguments, **keywords))[0]

    parameters = [built[key].replace(annotation=kind) for key, (kind, _, _) in options.items()]
    rest = inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)
    function.__signature__ = inspect.Signature([*parameters, rest], return_annotation="Result")  # type: ignore[attr-defined]
    function.__name__ = function.__qualname__ = name
    function.__doc__ = (
        inspect.cleandoc(request.__doc__ or "").replace("\f", "")
        + '\n\nInputs may be Polars or pandas frames. A file such as plan.csv is `result["plan"]`.\n\nArgs:\n'
        + "".join(f"    {key}: {option.help}\n" for key, (_, _, option) in options.items())
    )
    return function


estimate_demand = _function("estimate_demand", _requests.DemandRequest)
plan = _function("plan", _requests.PlanRequest)
plan_capacity = _function("plan_capacity", _requests.CapacityRequest)
sensitivity = _function("sensitivity", _requests.SensitivityRequest)
route = _function("route", _requests.RouteRequest)
network = _function("network", _requests.NetworkRequest)
backtest = _function("backtest", _requests.BacktestRequest)
sweep = _function("sweep", _requests.SweepRequest)
