"""What the command writes to standard error: one line for each message, with options spelt as flags."""

from __future__ import annotations

import re
import sys

# How the library's messages spell an option, and how the command does.
_SPELLINGS = {
    r"\bdayfirst=True": "--dayfirst",
    r"\bdayfirst=False": "--monthfirst",
    r"\bdate_column=False": "--no-dates",
    r"\bdate_column= \(False": "--date-column (--no-dates",
    r"\bdate_column=": "--date-column ",
    r"\btrend=True": "--trend",
    r"\btarget_accept=": "--target-accept ",
    r"\bRaise maxiter\b": "Raise --maxiter",
    r"\bmore draws and tune\b": "more --draws and --tune",
    r"\(draws( x horizon x series\).*)fewer draws": r"(paths\1fewer --paths",
    r"\bCoparModel\.auto(\(data\))?": "--auto",
    r"^new_rows\b": "The file",
    r"\bnew_rows\b": "the file",
    r"\bfit a new CoparModel\b": "fit a new model",
    r"\bdates=": "dates= (in Python)",
    r"^dates is not spaced\b": "--exog is not spaced",
    r"\bexog=|(?<=column of )exog\b": "--exog",
    r"\bdraws=(\d+)( cannot give .*)prob=(.*)Raise draws": r"--paths \1\2--prob \3Raise --paths",
    r"\b(start|horizon|window)=": r"--\1 ",
    r"^start must\b": "--start must",
    r" \(see \.(failures|warnings)\)": "",
    r"\bcolumns=\[(\d+|'[^']*')\]": r"--columns \1",
    r"""\b(margins|transform|dynamic)=\{('[^']*'): "(\w+)"\}""": r"--\1 \2=\3",
    r'\b(method|missing|header|encoding|decimal|sheet|order|margins|transform|dynamic|seasonality)="?([\w-]+)"?': (
        r"--\1 \2"
    ),
    r"""\b(decimal|sheet)=(?=["'])""": r"--\1 ",
    r"\b(columns|header|encoding|decimal|sheet|transform|dynamic|seasonality)=": r"--\1",
}


def printable(text: str) -> str:
    """Without the control characters by which a column's name could drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def say(kind: str, message: object) -> None:
    """Write an error, a warning or a note."""
    text = " ".join(str(message).splitlines())
    for python, flag in _SPELLINGS.items():
        text = re.sub(python, flag, text)
    print(f"copar-bayes: {kind}: {printable(text)}", file=sys.stderr)


class WarningWriter:
    """Stands in for `warnings.showwarning`, and writes each distinct warning once."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def __call__(self, message: object, *where: object, **more: object) -> None:
        text = str(message)
        if re.match(r"Glyph \d+ .*missing from", text):  # Matplotlib warns for each letter
            text = "No installed font has all the letters of the chart's names. Install one, or write it as .svg."
        if text not in self._said:
            self._said.add(text)
            say("warning", text)
