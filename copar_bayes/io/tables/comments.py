"""Lines that begin with # or %. Most are comments, but one may hold the column names, and a label may begin so too."""

from __future__ import annotations

import re

from copar_bayes.data.names import names_any_time
from copar_bayes.io.tables.cells import COMMENT_MARKS, Row
from copar_bayes.io.tables.values import is_missing, is_number, is_time


def without_comments(rows: list[Row], delimiter: str, header: int | None) -> list[Row]:
    """The rows less the comments. The one on the line `header`, or else one that fits the columns, gives the names."""
    marked = {row.line: row for row in rows if row.text(0).startswith(COMMENT_MARKS) and not is_missing(row.cell(0))}
    kept = [row for row in rows if row.line not in marked]
    if not marked or not (valued := [row for row in kept if any(map(is_number, row.cells))]):
        return rows
    top, typical, spaced = valued[0].line, valued[len(valued) // 2].cells, delimiter == " "
    named = header is not None or any(names_any_time(cell) for row in kept if row.line <= top for cell in row.cells)
    for line, row in marked.items():
        first, numeric = row.text(0).lstrip("#% "), any(map(is_number, row.cells[1:]))
        bare = [first, *row.cells[1:]] if first or not spaced else row.cells[1:]
        fits = sum(map(bool, bare[1:])) + 1 == len(typical) - (typical[-1] == "")
        # In a space-separated file any sentence of the right length would fit, so its first word must name the time.
        timed = any(map(names_any_time, bare[:1] if spaced else bare))
        prose = ":" in first or re.search(r"\.$|\w \w+ \w", row.text(-1))
        adjoins = line + 1 == top and not (spaced or numeric or prose)
        # Data may begin with a label such as "% of GDP", or with a spreadsheet's ##### for a date that is too wide.
        labelled = first and not (is_number(typical[0]) or is_time(typical[0])) or row.text(0).endswith("#####")
        if line == header or fits and not named and line < top and (timed or adjoins):
            kept.append(Row(line, bare) if spaced or names_any_time(first) else row)
            named = True
        elif labelled and numeric and (len(row.cells) == len(typical) or not delimiter):
            kept.append(row)
    return sorted(kept, key=lambda row: row.line)
