"""jitcgal script.py [-N 8 16 32] [--tol T] [--plot FILE] [-- script arguments]"""

import argparse
import importlib.util
import io
import re
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np

from .._arguments import whole_number
from .._comparison.compare import DEFAULT_SIZES, compare_from
from .._comparison.result import Comparison
from .._equation.recording import RecordedRun, Recorder
from .._errors import UnsuccessfulIntegration, UnsupportedEquation
from .._galerkin.resolution import DEFAULT_TOL, MAX_SIZE, checked_tol
from .script import run_script

RUNS_PER_EQUATION, MOST_RUNS = 3, 12


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jitcgal",
        usage=__doc__,
        description="Run a jitcdde script unchanged, and compare reduced models with it. "
        f"Without -N or --tol, it tries N = 8, 16 and 32, and tol = {DEFAULT_TOL:g}.",
    )
    parser.add_argument("script", type=Path, help="a Python script that uses jitcdde")
    parser.add_argument(
        "-N", type=int, nargs="+", help="numbers of modes for each delayed component"
    )
    parser.add_argument(
        "--tol", type=float, nargs="+", metavar="T", help="tolerances for models that adapt"
    )
    parser.add_argument(
        "--window", type=float, metavar="W", help="a bound on delays that have no other"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="save the figure; further runs get -2, -3, ..."
    )
    parser.add_argument("--version", action="version", version=version("jitcgal"))
    return parser


def _script_first(arguments: list[str]) -> list[str]:
    """Move the script to the front, where a list of numbers after -N or --tol cannot swallow it."""
    for at, (before, argument) in enumerate(zip(["", *arguments], arguments, strict=False)):
        is_value = re.fullmatch(r"-N|--[a-z]+", before)
        if not is_value and not re.fullmatch(r"-.*|[\d.eE+-]+", argument):
            return [argument, *arguments[:at], *arguments[at + 1 :]]
    return arguments


def _parse(arguments: list[str]) -> tuple[argparse.Namespace, list[str]]:
    """Check everything that can be checked before the script has spent its time."""
    split = arguments.index("--") if "--" in arguments else len(arguments)
    parser = _parser()
    options, unknown = parser.parse_known_args(_script_first(arguments[:split]))
    if unknown:
        parser.error(f"unknown arguments {' '.join(unknown)}; put the script's own after --")
    if not options.script.is_file():
        parser.error(f"there is no file {options.script}")
    try:
        for size in options.N or ():
            whole_number(size, "N", 2, MAX_SIZE)
        for tol in options.tol or ():
            checked_tol(tol)
    except ValueError as error:
        parser.error(str(error))
    if options.plot is not None:
        if importlib.util.find_spec("matplotlib") is None:
            parser.error("--plot needs Matplotlib; install it with: pip install matplotlib")
        from matplotlib.backend_bases import FigureCanvasBase

        # The script may change the working directory.
        options.plot = options.plot.resolve()
        formats = FigureCanvasBase.get_supported_filetypes()
        if options.plot.suffix[1:].lower() not in formats:
            parser.error(f"the name after --plot must end in one of: {', '.join(sorted(formats))}")
        if not options.plot.parent.is_dir():
            parser.error(f"there is no folder {options.plot.parent} for the figure")
    return options, arguments[split + 1 :]


def _compare(run: RecordedRun, options: argparse.Namespace) -> Comparison:
    if not isinstance(run.start, tuple):
        raise run.start or AssertionError
    source, moment = run.start
    times = np.unique(run.times)
    if len(times) < 20:
        # So few samples would say little about the way there.
        start = moment.anchors[-1][0]
        times = np.union1d(times, np.linspace(start, max([run.end or start, *times]), 201)[1:])
    parameters = run.parameters if moment.parameters is None else None
    common = {"window": options.window, "parameters": parameters}
    if options.N or options.tol:
        return compare_from(source, moment, options.N, times, tol=options.tol, **common)
    try:
        return compare_from(source, moment, DEFAULT_SIZES, times, tol=DEFAULT_TOL, **common)
    except UnsupportedEquation as error:
        comparison = compare_from(source, moment, None, times, tol=DEFAULT_TOL, **common)
        print(f"No fixed N is shown. {error}\n")
        return comparison


def _heading(run: RecordedRun, recorder: Recorder, script: Path) -> str:
    heading = f"jitcgal: {script.name}"
    if recorder.run_count > 1:
        heading += f", equation {run.equation_number}, run {run.number}"
    if isinstance(run.start, tuple):
        source, moment = run.start
        values = run.parameters if moment.parameters is None else moment.parameters
        named = [
            f"{p} = {value:g}"
            for p, value in zip(source.parameters, () if values is None else values, strict=False)
        ]
        heading += f", from t = {moment.anchors[-1][0]:g}" + "".join(
            f", {text}" for text in named[:6]
        )
    return heading


def main(arguments: list[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    options, script_arguments = _parse(sys.argv[1:] if arguments is None else arguments)
    recorder, stdout = Recorder(RUNS_PER_EQUATION, MOST_RUNS), sys.stdout
    try:
        with recorder.watching():
            status = run_script(options.script, script_arguments)
        sys.stdout = stdout
        if isinstance(stdout, io.TextIOWrapper):
            stdout.reconfigure(errors="backslashreplace")
        return status or _report(recorder, options)
    except KeyboardInterrupt:
        print("jitcgal: interrupted", file=sys.stderr)
        return 130


def _report(recorder: Recorder, options: argparse.Namespace) -> int:
    if not recorder.runs:
        print(
            f"jitcgal: {options.script.name} integrated no jitcdde equation in this process, so "
            "there is nothing to compare.",
            file=sys.stderr,
        )
        return 1
    failures = 0
    for number, run in enumerate(recorder.runs, 1):
        print(f"\n{_heading(run, recorder, options.script)}\n", flush=True)
        try:
            comparison = _compare(run, options)
        except (ValueError, UnsuccessfulIntegration) as error:
            print(f"{type(error).__name__}: {error}", file=sys.stderr)
            failures += 1
            continue
        print(comparison)
        if options.plot is not None:
            path = (
                options.plot
                if number == 1
                else options.plot.with_stem(f"{options.plot.stem}-{number}")
            )
            comparison.plot().savefig(path)
            print(f"Saved {path}")
    if recorder.run_count > len(recorder.runs):
        print(
            f"\nThe script made {recorder.run_count} runs, of which these are "
            f"{len(recorder.runs)}: at most {RUNS_PER_EQUATION} for each equation. "
            "jitcgal.ensemble makes many runs in one call."
        )
    return int(failures > 0)
