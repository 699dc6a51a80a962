"""`python -m qbdlab`, for where the script is not on the path."""

from qbdlab.cli.app import main

if __name__ == "__main__":
    main()
