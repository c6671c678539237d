import numpy as np
import pytest

import bikejax
from tests import oracle


def test_against_scipy():
    rentals, returns = np.array([4.0, 6.0, 1.0, 0.5]), np.array([1.0, 0.0, 5.0, 7.0])
    day = oracle.penalty(rentals, returns, 6)
    start = day.argmin()
    later = [oracle.penalty(rentals[t:], returns[t:], 6) for t in range(1, 4)]
    savings = [
        day[start] - oracle.penalty(rentals[:t], returns[:t], 6)[start] - later[t - 1].min() for t in range(1, 4)
    ]
    visit = bikejax.best_visit(rentals, returns, 6)
    assert oracle.error(visit.by_interval, [0, *savings]) < 1e-8
    assert (int(visit.interval), int(visit.stock)) == (np.argmax(savings) + 1, later[np.argmax(savings)].argmin())


@pytest.mark.usefixtures("optimised")
def test_the_saving_agrees_with_simulation(peaks):
    visit = bikejax.best_visit(*peaks, 30)
    when = int(visit.interval)
    runs = [
        (bikejax.simulate(*(rates[part] for rates in peaks), 30, replications=20_000, seed=seed), stock)
        for seed, (part, stock) in enumerate([(slice(None), 30), (slice(when), 30), (slice(when, None), visit.stock)])
    ]
    unvisited, before, after = (float(run.penalty[stock]) for run, stock in runs)
    error = np.linalg.norm([run.standard_error[stock] for run, stock in runs])
    assert visit.saving > 50 * error
    assert visit.saving == pytest.approx(unvisited - before - after, abs=4 * error)
