"""`python -m purecd_model` is the `purecd` command."""

from purecd_launcher import main

if __name__ == "__main__":
    raise SystemExit(main())
