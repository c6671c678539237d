"""How a past day went."""

from __future__ import annotations

from bikejax.jobs.function import public_function
from bikejax.jobs.review.request import ReviewRequest

review = public_function("review", ReviewRequest)
