import pytest

from bikejax.trucks.routing.compiled import chain


@pytest.fixture(params=["compiled", "numpy"])
def engine(request, monkeypatch):
    """Runs a test with each search."""
    if request.param == "numpy":
        monkeypatch.setattr(chain, "is_available", lambda: False)
    elif not chain.is_available():
        pytest.skip("the compiled library is not available")
    return request.param
