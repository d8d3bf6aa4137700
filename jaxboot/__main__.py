"""`python -m jaxboot`."""

from jaxboot._cli import main

if __name__ == "__main__":
    main()
