"""``python -m fraclib`` is the ``fraclib`` command."""

from fraclib.cli import main

raise SystemExit(main())
