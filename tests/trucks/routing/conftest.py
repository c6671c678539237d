import pytest

from bikejax.trucks.routing.compiled import annealing


@pytest.fixture(params=["compiled", "python"])
def engine(request, monkeypatch):
    """Runs a test with each search."""
    if request.param == "python":
        monkeypatch.setattr(annealing, "is_available", lambda: False)
    elif not annealing.is_available():
        pytest.skip("the compiled library is not available")
    return request.param
