"""How results show themselves, as text and in a notebook."""

from __future__ import annotations

import html
from typing import Any, Self

import pandas as pd

_MOST_ROWS = 40


class Immutable:
    """An immutable object whose repr is some lines of text and then some tables."""

    def _parts(self) -> list[str | pd.DataFrame]:
        raise NotImplementedError

    def _set(self, **attributes: Any) -> Self:
        vars(self).update(attributes)
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable, so {name} cannot be set. Make a new one.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable, so {name} cannot be deleted.")

    def __repr__(self) -> str:
        return "\n".join(part if isinstance(part, str) else part.to_string(**_FORMAT) for part in self._parts())

    def _repr_html_(self) -> str:
        parts = (f"<p>{html.escape(p)}</p>" if isinstance(p, str) else p.to_html(**_FORMAT) for p in self._parts())
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


_FORMAT: dict[str, Any] = {"float_format": "{:.4g}".format, "na_rep": "", "max_rows": _MOST_ROWS}
