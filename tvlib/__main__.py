import sys

from tvlib.batch.cli import main

sys.exit(main())
