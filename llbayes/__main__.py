"""``python -m llbayes``."""

from llbayes.cli import main

if __name__ == "__main__":
    main()
