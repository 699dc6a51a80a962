"""`python -m qbdlab`, for where the script is not on the path."""

import os
import sys

if __name__ == "__main__":
    # `python -m` looks here first, and would import a user's queue.py in place of Python's own.
    if sys.path[0] == os.getcwd():
        del sys.path[0]
    from qbdlab.cli.app import main

    main()
