"""`python -m halfspace` is the `halfspace` command, where the server's package is installed."""

import sys
from importlib import import_module
from importlib.util import find_spec

if __name__ == "__main__":
    if find_spec("halfspace_server") is None:
        sys.exit("This is the client alone. The command line comes with the server's package.")
    import_module("halfspace_server.__main__").main()
