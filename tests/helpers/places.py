"""Where the checkout's own files are."""

from pathlib import Path

HELPERS = Path(__file__).parent
FIXTURES = HELPERS.parent / "fixtures"
ROOT = HELPERS.parents[1]
