import os
import sys

# `python -m` puts the current folder first, where a user's random.py would pass for Python's.
if (
    not sys.flags.safe_path
    and os.path.isdir(sys.path[0])
    and os.path.samefile(sys.path[0], os.curdir)
):
    del sys.path[0]

from epibayes.cli import main

main()
