"""What happens if these stations open, and those close."""

from __future__ import annotations

from bikejax.jobs.function import public_function
from bikejax.jobs.sites.request import SitesRequest

plan_sites = public_function("plan_sites", SitesRequest)
