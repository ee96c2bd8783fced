"""`python -m jaxvbgf`."""

from jaxvbgf.cli.main import main

if __name__ == "__main__":
    main()
