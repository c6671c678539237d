"""The stage that checks a city's inputs against each other and against physics.

Each input passes through here once it has been read, and before anything is computed from it. A check reads no file. It
takes what was read, returns what can be believed, and tells the ledger what it found and what it did about that.
"""

from __future__ import annotations
