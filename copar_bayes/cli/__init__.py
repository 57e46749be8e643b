"""The `copar-bayes` command. It imports what it needs as it goes, so that help and refusals come at once."""

from __future__ import annotations

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

import copar_bayes as cb
from copar_bayes.cli.arguments import parser as _parser
from copar_bayes.cli.messages import WarningWriter, say


@contextlib.contextmanager
def _no_tracebacks_of_interrupts() -> Iterator[None]:
    """Hide the traceback that Python prints for Ctrl-C inside an LLVM callback. The interrupt is raised again later."""
    report = sys.unraisablehook
    sys.unraisablehook = lambda lost: None if lost.exc_type is KeyboardInterrupt else report(lost)
    try:
        yield
    finally:
        sys.unraisablehook = report


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status. A command line that cannot be parsed exits with 2."""
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings(), _no_tracebacks_of_interrupts():
            warnings.simplefilter("default", cb.CoparWarning)
            warnings.showwarning = WarningWriter()
            from copar_bayes.cli import commands  # only now, since help needs no NumPy

            getattr(commands, options.command)(options)
    except KeyboardInterrupt:
        say("error", "Interrupted.")
        return 130
    # The reader closed the pipe, as `| head` does. Send the rest to the null device, or Python complains at exit.
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except MemoryError:
        say("error", "Out of memory. Use fewer rows, series, --draws or --paths, or a shorter --horizon.")
        return 1
    except OSError as error:
        say("error", f"{error.filename}: {error.strerror}." if error.filename else error)
        return 1
    except (ValueError, TypeError, RuntimeError, ImportError) as error:
        say("error", error)
        return 1
    return 0
