import pytest

from bikejax.trucks.routing.compiled import annealing
from tests.samples import skip_for_lack


@pytest.fixture(params=["compiled", "python"])
def engine(request, monkeypatch):
    """Runs a test with each search."""
    if request.param == "python":
        monkeypatch.setattr(annealing, "is_available", lambda: False)
    elif not annealing.is_available():
        skip_for_lack("the compiled library is not available")
    return request.param
