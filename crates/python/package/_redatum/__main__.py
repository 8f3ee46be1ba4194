"""A daemon on a machine where only the interpreter's path is known."""

import sys

from _redatum import main

if __name__ == "__main__":
    sys.exit(main())
