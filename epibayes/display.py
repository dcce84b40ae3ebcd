"""How a result shows at a prompt and in a notebook."""

from pkgutil import resolve_name


class Displayed:
    """Results are data, and their wording is in `report`, which imports them. So a result only
    names the module there that has its `as_text` and `as_html`."""

    _wording: str

    def __repr__(self) -> str:
        return resolve_name(f"epibayes.report.{self._wording}:as_text")(self)

    def _repr_html_(self) -> str:
        return resolve_name(f"epibayes.report.{self._wording}:as_html")(self)
