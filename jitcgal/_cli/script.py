"""Running a user's script the way `python script.py` would."""

import os
import runpy
import sys
import traceback
from pathlib import Path


def run_script(path: Path, arguments: list[str]) -> int:
    """Run the script as __main__, show its traceback if it fails, and return its exit status."""
    argv, search_path = sys.argv, sys.path.copy()
    sys.argv = [str(path), *arguments]
    # `python -m jitcgal` has put the working directory first, where the script's own belongs.
    if sys.path and sys.path[0] in ("", os.getcwd()):
        del sys.path[0]
    sys.path.insert(0, str(path.resolve().parent))
    try:
        runpy.run_path(str(path), run_name="__main__")
    except SystemExit as exit_:
        if exit_.code is None or isinstance(exit_.code, int):
            return exit_.code or 0
        print(exit_.code, file=sys.stderr)
        return 1
    except Exception as error:
        _show_traceback(error)
        return 1
    finally:
        # Callbacks may still import their siblings, so the script's folder stays.
        sys.argv, sys.path = argv, [sys.path[0], *search_path]
    return 0


def _show_traceback(error: Exception) -> None:
    """Print the traceback without the frames that lead into the script or record it."""
    report = traceback.TracebackException.from_exception(error)
    package = str(Path(__file__).parent.parent)
    ours = (
        __file__,
        runpy.run_path.__code__.co_filename,
        os.path.join(package, "_equation", "recording.py"),
    )
    report.stack[:] = [frame for frame in report.stack if frame.filename not in ours]
    sys.stdout.flush()
    print("".join(report.format()), end="", file=sys.stderr)
