"""Makes the user's own modules importable without letting them replace installed ones."""

import os
import sys


def import_last_from(folder: str = ".") -> None:
    """Search `folder` for modules after every other place."""
    folder = os.path.abspath(folder)
    if sys.path[-1:] != [folder]:
        sys.path[:] = [*(entry for entry in sys.path if os.path.abspath(entry) != folder), folder]
