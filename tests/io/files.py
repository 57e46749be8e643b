"""Write small tables as files, and read them back."""

import openpyxl

from copar_bayes.io.tables.reading import read_series


def delimited(rows, sep=",", end="\n"):
    return "".join(sep.join(f'"{cell}"' if sep in cell else cell for cell in row) + end for row in rows)


def read(folder, content, **options):
    """Read text, bytes, one sheet's rows or a dict of sheets."""
    path = folder / "data"
    if isinstance(content, str | bytes):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    else:
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in (content if isinstance(content, dict) else {"data": content}).items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(path)
    return read_series(path, **options)
