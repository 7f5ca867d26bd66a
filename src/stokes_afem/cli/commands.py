"""Running a command, and turning its outcome into text and an exit status."""

import contextlib
import ctypes
import gc
import inspect
import json
import logging
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from stokes_afem import domains
from stokes_afem.adaptivity.history import Run
from stokes_afem.api.flows import flow, stability
from stokes_afem.api.meshes import Domain
from stokes_afem.api.porous import permeability
from stokes_afem.api.runs import adapt
from stokes_afem.cli.arguments import DOMAIN_OPTIONS, parsed
from stokes_afem.errors import InputError, OutOfMemoryError, SolverError
from stokes_afem.interruption import Interrupted
from stokes_afem.output.reports import report, summary
from stokes_afem.output.reports.status_line import StatusLine
from stokes_afem.output.storage.kinds import KINDS
from stokes_afem.parallel import from_root

DONE, FAILED, BAD_INPUT, STOPPED_SHORT = 0, 1, 2, 3
"""These exit statuses are part of the interface."""
_RUNS: Any = {"solve": adapt, "flow": flow, "stability": stability, "permeability": permeability}
_FIRST_BEAT = 5.0
"""Nothing is printed before the first mesh, so a log gets its first sign of life this early."""


def main(arguments: Sequence[str] | None = None) -> int:
    comm, real_stderr = MPI.COMM_WORLD, sys.stderr
    with contextlib.ExitStack() as stack:
        if comm.rank:
            silence = stack.enter_context(Path(os.devnull).open("w"))
            stack.enter_context(contextlib.redirect_stdout(silence))
            stack.enter_context(contextlib.redirect_stderr(silence))
        _configure(stack)
        _keep_freed_memory()
        gc.freeze()  # the collector would walk through all the imports again, also at exit
        try:
            comm.Barrier()  # No work starts until every rank is ready to answer a signal.
            status = _run(parsed(sys.argv[1:] if arguments is None else arguments))
            sys.stdout.flush()
            return status
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILED
        except (InputError, SolverError, OutOfMemoryError, OSError, Interrupted) as error:
            cause = " ".join(str(error).split()) or "interrupted before the first level was done"
            print(f"stokes-afem: error: {cause}", file=sys.stderr)
            return BAD_INPUT if isinstance(error, InputError) else FAILED
        except (KeyboardInterrupt, MemoryError) as error:
            cause = "out of memory" if isinstance(error, MemoryError) else "interrupted"
            print(f"stokes-afem: error: {cause}", file=real_stderr)
        except Exception:
            traceback.print_exc(file=real_stderr)
    # The other ranks may know nothing of this, and would wait for ever.
    if comm.size > 1:
        comm.Abort(FAILED)
    return FAILED


def _keep_freed_memory() -> None:
    """glibc returns each large array to the kernel, which then zeroes it again for the next."""
    trim_threshold, top_pad, mmap_threshold = -1, -2, -3
    # Arrays up to glibc's largest threshold, 32 MB, come from the heap, which keeps 256 MB free.
    if tune := getattr(ctypes.CDLL(None), "mallopt", None):
        for parameter, size in ((mmap_threshold, 2**25), (trim_threshold, 2**28), (top_pad, 2**24)):
            tune(parameter, size)


def _configure(stack: contextlib.ExitStack) -> None:
    logger, handler = logging.getLogger("stokes_afem"), logging.StreamHandler(sys.stderr)
    clear_line = "\x1b[K" if sys.stderr.isatty() else ""
    handler.setFormatter(logging.Formatter(f"{clear_line}stokes-afem: %(message)s"))
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    stack.callback(logger.removeHandler, handler)
    stack.enter_context(warnings.catch_warnings())
    warnings.showwarning = lambda message, *_, **__: logger.warning("warning: %s", message)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # PETSc would answer these with a crash report.
    for number, action in (
        (signal.SIGPIPE, signal.SIG_IGN),
        (signal.SIGTERM, signal.default_int_handler),
    ):
        stack.callback(signal.signal, number, signal.signal(number, action) or signal.SIG_DFL)


def _run(options: dict[str, Any]) -> int:
    command = options.pop("command")
    if options.pop("version"):
        print("\n".join(f"{name} {version}" for name, version in report.versions().items()))
        return DONE
    if command is None:
        raise InputError("name a command: solve, flow, stability, permeability or info; see --help")
    shaping = {name: options.pop(name) for name in DOMAIN_OPTIONS if name in options}
    source, as_json = options.pop("domain"), options.pop("json", False)
    line = StatusLine(MPI.COMM_WORLD.rank == 0, _FIRST_BEAT)
    with line.running(f"reading and meshing {Path(source).name}"):
        domain = _domain(source, shaping)
    if command == "info":
        return _info(domain, as_json, options.get("picture"))
    result = _RUNS[command](domain, progress=True, **options)
    print(report.dumps(KINDS[command].as_json(result.inner)) if as_json else result)
    return _status(result.inner)


def _status(run: Run) -> int:
    if run.stop_reason in ("solver_failure", "write_failure", "hypothesis"):
        return FAILED
    short = run.settings.tol and run.stop_reason != "tolerance"
    unproved = run.settings.certify and run.history[-1].lower_bounds is None
    is_cut_off = run.stop_reason in ("interrupted", "ill_conditioned")
    return STOPPED_SHORT if short or unproved or is_cut_off else DONE


def _info(domain: Domain, as_json: bool, picture: str | None) -> int:
    facts = summary.facts(domain.inner, domain.origin)
    if picture is not None:
        from stokes_afem.output.pictures.tag_picture import write_tag_picture

        write_tag_picture(Path(picture), domain.inner)
    print(json.dumps(facts) if as_json else summary.as_text(facts))
    return DONE


def _domain(name: str, shaping: dict[str, Any]) -> Domain:
    if name in domains.__all__:
        make = getattr(domains, name)
        for option in shaping.keys() - inspect.signature(make).parameters.keys():
            takers = "a file, square or cube" if option == "periodic" else "a file"
            raise InputError(f"--{option} goes with {takers}, and {name} is built in")
        return make(**shaping)  # type: ignore[no-any-return]
    if not Path(name).suffix and not from_root(MPI.COMM_WORLD, lambda: os.path.lexists(name)):
        raise InputError(f"{name!r} is neither a file nor one of {', '.join(domains.__all__)}")
    return Domain.from_file(name, **shaping)
