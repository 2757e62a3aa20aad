"""`python -m evgym_experiments` is the `evgym` command."""

from evgym_experiments.cli import main

if __name__ == "__main__":
    main()
