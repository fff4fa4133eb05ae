"""`python -m sweep.cli`, for when the `sweep` script is not on the path."""

from sweep.cli import main

if __name__ == "__main__":
    main()
