"""Run the command as ``python -m copar_bayes.cli``."""

import sys

from copar_bayes.cli import main

sys.exit(main())
