import sys

from tvlib.book.cli import main

sys.exit(main())
