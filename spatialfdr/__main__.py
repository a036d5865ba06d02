"""python -m spatialfdr"""

from spatialfdr.cli.main import main

main()
