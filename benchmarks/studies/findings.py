"""What a study's part of the page holds."""

from dataclasses import dataclass, field

from matplotlib.figure import Figure


@dataclass(frozen=True)
class Row:
    """`published` is text, so that its digits say how near ours must come."""

    quantity: str
    published: str
    ours: float
    reason: str = ""  # shown only if they differ
    interval: tuple[float, float] | None = None  # a true value need only lie inside

    @property
    def target(self) -> float:
        return float(self.published.replace(",", ""))

    @property
    def digits(self) -> int:
        return len(self.published.partition("e")[0].replace(",", "").replace(".", "").lstrip("0"))

    @property
    def agrees(self) -> bool:
        """To the published digits, and at most to four."""
        if self.interval:
            return self.interval[0] <= self.target <= self.interval[1]
        leading = int(f"{self.target:e}".partition("e")[2])
        return abs(self.ours - self.target) <= 0.5 * 10 ** (leading + 1 - min(self.digits, 4))

    @property
    def shown(self) -> str:
        def spelled(value: float) -> str:
            digits = max(self.digits, 3)
            return (
                f"{value:,.0f}" if abs(value) >= 10**digits else f"{value:#,.{digits}g}".rstrip(".")
            )

        bounds = f" ({' to '.join(map(spelled, self.interval))})" if self.interval else ""
        return spelled(self.ours) + bounds


@dataclass(frozen=True)
class Findings:
    setting: str
    rows: list[Row]
    figures: dict[str, Figure]  # by caption
    notes: list[str] = field(default_factory=list)
