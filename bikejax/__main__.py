from __future__ import annotations

from bikejax.cli import main

if __name__ == "__main__":
    main()
