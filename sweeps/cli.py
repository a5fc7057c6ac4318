"""The command line. Exit status: 0 done, 1 some work failed, 2 bad input, 128 + the signal if interrupted."""

import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer

from .errors import ClusterError, SweepError
from .execution.first_run import compile_ahead
from .execution.local_cluster import warm_up

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Store = Annotated[str, typer.Argument(help="A store's folder or URL.", metavar="STORE")]


def _option(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, show_default=False, **more)


def _version(wanted: bool) -> None:
    if wanted:
        print(metadata.version("arrayrqmc"))
        raise typer.Exit


@app.callback()
def _about(version: Annotated[bool, _option("Print the version.", "--version", callback=_version)] = False) -> None:
    """Simulate Markov chains with Array-RQMC. Try: arrayrqmc run hitting-time"""


@app.command()
def run(
    sweep: Annotated[str, typer.Argument(help="A TOML file, or the name of a bundled sweep.", metavar="SWEEP")],
    out: Annotated[str | None, _option("The store; by default SWEEP.zarr in this folder.", metavar="PATH")] = None,
    scheduler: Annotated[str, _option("threads (the default), processes, or tcp://HOST:PORT.")] = "threads",
    workers: Annotated[int | None, _option("Local threads or processes; by default one a core.")] = None,
    settings: Annotated[
        list[str] | None, _option("Replace a value of the sweep.", "--set", metavar="KEY=VALUE")
    ] = None,
    dry_run: Annotated[bool, _option("Check the sweep and forecast its cost.", "--dry-run")] = False,
    batch: Annotated[int | None, _option("Randomizations in a task; by default a tenth of a second's.")] = None,
    overwrite: Annotated[bool, _option("Replace what the store holds.", "--overwrite")] = False,
    keep_rows: Annotated[
        bool, _option("Keep the rows though the model has gained a parameter.", "--keep-rows")
    ] = False,
) -> None:
    """Run a sweep, or what its store still lacks, and print the results."""
    scheduler = scheduler.strip().lower()
    if scheduler == "processes" and not dry_run:
        warm_up()
    if workers != 1:
        compile_ahead()
    from .output.terminal import forecast_text, summary_text
    from .reading.sweep import load
    from .reading.sweep_file import parse_settings
    from .running.stages import How, forecast_sweep, run_sweep

    how = How(
        scheduler=scheduler, workers=workers, batch=batch, overwrite=overwrite, keep_rows=keep_rows, progress=True
    )
    loaded = load(sweep, parse_settings(settings or ()))
    out = out or f"{loaded.name}.zarr"
    if dry_run:
        print(forecast_text(forecast_sweep(loaded, out, how), how.local_workers()))
        return
    results = run_sweep(loaded, out, how)
    print(f"{summary_text(results)}\n\nStore: {out}")
    if results.attrs["status"] == "failed":
        raise typer.Exit(1)


@app.command()
def check(
    model: Annotated[str, typer.Argument(help="A model file, such as a PRISM file.", metavar="MODEL")],
    properties: Annotated[
        str, typer.Argument(help="Properties, parted by ;, or a file of them.", metavar="PROPERTY_OR_FILE")
    ],
    const: Annotated[
        list[str] | None, _option("Constants, as in N=16:16:64,T=2.", "--const", "-const", metavar="NAME=VALUE,…")
    ] = None,
    names: Annotated[
        list[str] | None, _option("Only these properties, by name or number.", "--property", metavar="NAME,…")
    ] = None,
    precision: Annotated[float, _option("The relative half-width that is wanted; by default 0.01.")] = 0.01,
    seconds: Annotated[float, _option("The time for each answer; by default 60.")] = 60.0,
    confidence: Annotated[float, _option("Of the intervals and the verdicts; by default 0.95.")] = 0.95,
    seed: Annotated[int, _option("By default 0.")] = 0,
    csv: Annotated[bool, _option("Print CSV, with every digit.", "--csv")] = False,
    out: Annotated[str | None, _option("Keep a store, or a folder of one for each property.", metavar="PATH")] = None,
    scheduler: Annotated[str, _option("threads (the default), processes, or tcp://HOST:PORT.")] = "threads",
    workers: Annotated[int | None, _option("Local threads or processes; by default one a core.")] = None,
) -> None:
    """Answer properties of a model file, such as P=? [ F<=10 "down" ]."""
    scheduler = scheduler.strip().lower()
    if scheduler == "processes":
        warm_up()
    from .checking.constants import read_constants
    from .checking.properties import answer_all, terms_of
    from .checking.stopping import Aim
    from .output.answers import answers_csv, answers_text, notices_of, print_progress
    from .running.stages import How

    how, constants = How(scheduler=scheduler, workers=workers), read_constants(const)
    terms = terms_of(Aim(precision, seconds), {"confidence": confidence, "seed": seed}, how, print_progress)
    wanted = [name for text in names or () for name in text.split(",")]
    answers = answer_all(model, properties, wanted, constants, terms, out)
    if csv:
        print(answers_csv(answers, constants), end="")
        for notice in notices_of(answers):
            print(notice, file=sys.stderr)
    else:
        print(answers_text(answers, constants, confidence))
    if any(answer.failure for answer in answers):
        raise typer.Exit(1)


@app.command()
def show(
    store: Store,
    csv: Annotated[bool, _option("Print CSV, with every digit.", "--csv")] = False,
    latex: Annotated[bool, _option("Print a LaTeX table.", "--latex")] = False,
    variable: Annotated[str, _option("What to tabulate: estimate (the default), cdf, mean_time, …")] = "estimate",
) -> None:
    """Print a store's results, also those of an unfinished run."""
    from .output.notices import notices
    from .output.tables import table
    from .output.terminal import results_text
    from .results.opening import open_results

    if csv and latex:
        raise SweepError("Choose one of --csv and --latex.")
    results = open_results(store)
    if not (csv or latex):
        print(results_text(results, variable))
        return
    print(table(results, "csv" if csv else "latex", variable=variable), end="")
    for notice in notices(results):
        print(notice, file=sys.stderr)


@app.command()
def report(
    store: Store, out: Annotated[Path | None, _option("The page; by default STORE.html.", metavar="FILE")] = None
) -> None:
    """Write one self-contained HTML page with tables, plots and warnings."""
    from .output import page
    from .results.opening import open_results

    results = open_results(store)
    print(f"Report: {page.report(results, out or Path(Path(store).absolute().name).with_suffix('.html'))}")


@app.command(name="list")
def list_names() -> None:
    """List the bundled sweeps, models, point sets, sorts and estimators."""
    from .reading.bundled_sweeps import catalogue

    for heading, entries in catalogue().items():
        print(f"{heading.capitalize()}:", *(f"  {name:<25}{text}" for name, text in entries.items()), "", sep="\n")


@app.command()
def new(name: Annotated[str, typer.Argument(help="The stem of the two files.", metavar="NAME")]) -> None:
    """Write a commented model and a sweep file that run as they are."""
    from .output import scaffold

    model, sweep = scaffold.new(name)
    print(f"Wrote {model} and {sweep}. Next: arrayrqmc run {sweep}")


def main() -> None:
    """Run a command, and turn what goes wrong into one message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    command = typer.main.get_command(app)
    command.invoke = _explaining(command.invoke)
    # Imports and compiling make millions of lasting objects, which the collector would visit again and again.
    gc.set_threshold(100_000)
    try:
        command(prog_name="arrayrqmc")
    finally:
        gc.freeze()


def _explaining(invoke: Callable[..., Any]) -> Callable[..., Any]:
    def explained(*arguments: Any) -> Any:
        try:
            return invoke(*arguments)
        except KeyboardInterrupt as stop:
            message, status = str(stop) or "Interrupted.", 128 + getattr(stop, "number", signal.SIGINT)
        except ClusterError as error:
            message, status = f"Error: {error} Finished work is saved: run the same command to go on.", 1
        except ValueError as error:
            from ..models import ModelError
            from ..store import StoreError

            if not isinstance(error, SweepError | ModelError | StoreError):
                raise
            message, status = f"Error: {error}", 2
        sys.stdout.flush()
        print(message, file=sys.stderr, flush=True)
        # A kernel that is still running on a thread cannot be stopped, and would hold up a normal exit.
        if any(not thread.daemon for thread in threading.enumerate()[1:]):
            os._exit(status)
        sys.exit(status)

    return explained
