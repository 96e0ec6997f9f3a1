"""`python -m halfspace_server` is the `halfspace` command."""

import os
import sys

import halfspace_server


def main() -> None:
    # `-m` puts the working folder first, where any file could stand in for one of our libraries.
    if not sys.flags.safe_path and sys.path[0] == os.getcwd():
        sys.path.append(sys.path.pop(0))
    halfspace_server.main()


if __name__ == "__main__":
    main()
