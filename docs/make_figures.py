"""Regenerate the gallery's figures from examples/: python docs/make_figures.py [name ...]"""

import runpy
import sys
import warnings
from pathlib import Path
from time import perf_counter

import matplotlib

DOCS = Path(__file__).parent

if __name__ == "__main__":
    matplotlib.use("agg")
    warnings.filterwarnings("ignore", message=".*non-interactive")
    chosen, sys.argv = sys.argv[1:], sys.argv[:1]
    for script in sorted((DOCS.parent / "examples").glob("*.py")):
        if script.stem in chosen or not chosen:
            began = perf_counter()
            if figure := runpy.run_path(str(script), run_name="__main__").get("figure"):
                figure.savefig(DOCS / "figures" / f"{script.stem}.png", dpi=90)
            print(f"-- {script.name}: {perf_counter() - began:.0f} s", flush=True)
