"""python -m lbl_dist"""

from lbl_dist.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
