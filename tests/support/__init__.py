"""What several tests share: data with a known truth, and reference answers."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
