"""The CmdStan engine: the same program, compiled to C++ and sampled through cmdstanpy."""

import hashlib
import logging
import os
import platform
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import cmdstanpy
import numpy as np
from filelock import FileLock

from epibayes.engine.backends.sampling import Chains, Plan, SamplerFailed, StanProgram, collect
from epibayes.errors import EpibayesError
from epibayes.files import cache_folder
from epibayes.machine import cores
from epibayes.progress import Progress
from epibayes.spelling import option

_IN_CONDA = ("bin/cmdstan", "Library/bin/cmdstan")  # the second on Windows
_ACTIVATE = """
export CONDA_PREFIX="$0" PATH="$0/bin:$PATH"
for script in "$0"/etc/conda/activate.d/*.sh; do [ ! -f "$script" ] || . "$script"; done
exec "$@"
"""
_COMPILE = """
import sys
sys.path[:] = sys.argv[2:]
import cmdstanpy
try:
    cmdstanpy.compile_stan_file(sys.argv[1])
except (ValueError, RuntimeError) as error:
    sys.exit(str(error))
"""
_COMPLAINT = re.compile(
    r"\berror\b|\bld(\.\w+)?: (?!warning)|undefined|referenced from|multiple definition|cannot "
    r"|not found|no such|no rule|denied|no space|rebuild_cmdstan",
    re.IGNORECASE,
)


def _remedy() -> str:
    return (
        "Install it with `python -m cmdstanpy.install_cmdstan` (it needs a C++ compiler), or set "
        f"CMDSTAN to its folder. The default, {option('engine', 'embedded')}, needs neither."
    )


def _folder() -> Path:
    try:
        return Path(cmdstanpy.cmdstan_path())
    except (ValueError, OSError) as error:
        found = None if os.environ.get("CMDSTAN") else _find_in_conda()
        if found is None:
            hint = str(error).replace('"or ', '" or ')
            raise EpibayesError(f"CmdStan was not found. {hint}\n{_remedy()}") from None
    os.environ["CMDSTAN"] = str(found)  # as cmdstanpy does with one that it finds
    return found


def _find_in_conda() -> Path | None:
    """Nothing points to conda's CmdStan until its environment is activated. It is in this
    Python's environment, or the active one, or else the newest that conda lists."""
    prefixes = [sys.prefix, sys.base_prefix, os.environ.get("CONDA_PREFIX", "")]
    with suppress(OSError, UnicodeError, RuntimeError):
        listed = (Path.home() / ".conda" / "environments.txt").read_text(encoding="utf-8")
        prefixes += reversed(listed.splitlines())
    folders = (Path(prefix, place) for prefix in prefixes if prefix for place in _IN_CONDA)
    return next((folder for folder in folders if os.path.isfile(folder / "makefile")), None)


def inactive_environment(cmdstan: Path) -> Path | None:
    """The conda environment that holds this CmdStan, unless it is activated."""
    cmdstan = cmdstan.resolve()
    for prefix in cmdstan.parents[:3]:
        if cmdstan.relative_to(prefix).as_posix() in _IN_CONDA and (prefix / "conda-meta").is_dir():
            active = os.environ.get("CONDA_PREFIX")
            # CONDA_PREFIX alone shows little: the compiler may have been installed since.
            has_compiler = "CXX" in os.environ or sys.platform == "win32"
            return None if active and Path(active).resolve() == prefix and has_compiler else prefix
    return None


def version() -> str:
    """The version of the CmdStan that will be used; an error if there is none that will do."""
    folder, found = _folder(), None
    with _quiet(), suppress(ValueError, OSError):
        found = cmdstanpy.cmdstan_version()
    if found is None:
        raise EpibayesError(f"CmdStan was not found: {folder} gives no version.\n{_remedy()}")
    if sys.platform == "win32" and (environment := inactive_environment(folder)):
        raise EpibayesError(
            f"The CmdStan in {folder} needs the compiler and DLLs of its conda environment.\n"
            f'Run `conda activate "{environment}"` first, or use {option("engine", "embedded")}.'
        )
    text = ".".join(map(str, found))
    if found < (2, 35):
        raise EpibayesError(f"CmdStan {text} is too old: 2.35 or later is needed.\n{_remedy()}")
    if found < (2, 37) and not cmdstanpy.__version__.startswith("1."):
        raise EpibayesError(
            f"cmdstanpy {cmdstanpy.__version__} needs CmdStan 2.37, and {text} was found.\n"
            "Run `python -m cmdstanpy.install_cmdstan`, or `pip install 'cmdstanpy<2'`."
        )
    return text


def executable(code: str) -> Path:
    """The compiled program, from the cache if it is there."""
    identity = [code, version(), str(_folder()), cmdstanpy.__version__, platform.machine()]
    key = hashlib.sha256("\0".join(identity).encode()).hexdigest()[:24]
    cache = cache_folder() / "cmdstan"
    target = cache.resolve() / (f"model_{key}.exe" if os.name == "nt" else f"model_{key}")
    if target.exists():
        return target
    try:
        cache.mkdir(parents=True, exist_ok=True)
        # One lock for all programs: two runs of make would race on CmdStan's own objects.
        with FileLock(cache / "compile.lock"):
            if not target.exists():
                _compile(code, target)
    except OSError as error:
        raise EpibayesError(
            f"Cannot compile into {cache}: {error.strerror}.\n"
            "Set EPIBAYES_CACHE to a folder that you may write to."
        ) from None
    return target


def _compile(code: str, target: Path) -> None:
    """In a process of its own: cmdstanpy changes the working folder, of every thread."""
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        source = Path(scratch, target.stem + ".stan")
        source.write_text(code, encoding="utf-8")
        command = [sys.executable, "-P", "-c", _COMPILE, str(source), *filter(None, sys.path)]
        if environment := inactive_environment(_folder()):
            # With the environment's own compiler: the system's cannot link its libraries.
            command = ["bash", "-c", _ACTIVATE, str(environment), *command]
        run = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if run.returncode:
            raise EpibayesError(
                f"CmdStan could not compile the model:\n{_causes(run.stderr)}\n"
                f"Check its C++ toolchain, or use {option('engine', 'embedded')}."
            )
        source.with_name(target.name).replace(target)


def _causes(output: str) -> str:
    """The first complaints. What follows them is their consequences, and make's tidying up."""
    lines = [line.strip() for line in output.splitlines() if line.strip() and " -I " not in line]
    causes = list(dict.fromkeys(filter(_COMPLAINT.search, lines)))
    return "\n".join(line[:400] for line in causes[:8] or lines[-6:])


def sample(program: StanProgram, data: Mapping[str, Any], plan: Plan, progress: Progress) -> Chains:
    progress.stage("compiling for CmdStan", 1)
    compiled = executable(program.code)
    progress.stage("sampling with CmdStan", 1)
    with tempfile.TemporaryDirectory() as scratch, _quiet():
        try:
            run = cmdstanpy.CmdStanModel(exe_file=str(compiled)).sample(
                data=data,
                chains=len(plan.starts),
                parallel_chains=min(len(plan.starts), cores()),
                seed=plan.seed,
                inits=[program.initial_values(start) for start in plan.starts],
                metric="dense_e",
                inv_metric=plan.covariance,
                iter_warmup=plan.warmup,
                iter_sampling=plan.draws,
                step_size=plan.step_size,
                adapt_engaged=plan.adapt_delta is not None,
                adapt_delta=plan.adapt_delta,
                max_treedepth=plan.max_depth,
                sig_figs=17,
                output_dir=scratch,
                show_progress=progress.shown,
            )
        except RuntimeError as error:
            raise SamplerFailed(str(error).strip().splitlines()[0]) from None
        table = run.draws().swapaxes(0, 1)

    def column(name: str) -> np.ndarray:
        if name in run.column_names:
            return table[:, :, run.column_names.index(name)].copy()
        return table[:, :, [each.startswith(f"{name}[") for each in run.column_names]]

    return collect(column, program)


@contextmanager
def _quiet() -> Iterator[None]:
    """cmdstanpy logs every step and every rejected proposal; the fit's checks cover those."""

    def silence(_: logging.LogRecord) -> bool:  # a filter for each caller, so threads may overlap
        return False

    logger = logging.getLogger("cmdstanpy")
    logger.addFilter(silence)
    try:
        yield
    finally:
        logger.removeFilter(silence)
