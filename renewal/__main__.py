"""Run the command as ``python -m renewal``."""

from renewal.cli.main import main

if __name__ == "__main__":
    main()
