"""The CmdStan engine: the same program, compiled to C++ and sampled through cmdstanpy."""

import hashlib
import logging
import os
import platform
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cmdstanpy
import numpy as np
from filelock import FileLock

from epibayes.engine.program import Program
from epibayes.engine.sampling import Chains, Plan, SamplerFailed, collect
from epibayes.engine.solver import Solver
from epibayes.errors import EpibayesError
from epibayes.files import cache_folder
from epibayes.machine import cores
from epibayes.progress import Progress

_REMEDY = (
    "Install it with `python -m cmdstanpy.install_cmdstan` (it needs a C++ compiler), or set "
    "CMDSTAN to its folder. The default, --engine embedded, needs neither."
)


def version() -> str:
    """The version of the CmdStan that will be used; an error if there is none that will do."""
    with _quiet():
        try:
            cmdstanpy.cmdstan_path()
            found = cmdstanpy.cmdstan_version()
        except (ValueError, OSError):
            found = None
    if found is None:
        raise EpibayesError(f"CmdStan was not found.\n{_REMEDY}")
    text = ".".join(map(str, found))
    if found < (2, 35):
        raise EpibayesError(f"CmdStan {text} is too old: 2.35 or later is needed.\n{_REMEDY}")
    if found < (2, 37) and not cmdstanpy.__version__.startswith("1."):
        raise EpibayesError(
            f"cmdstanpy {cmdstanpy.__version__} needs CmdStan 2.37, and {text} was found.\n"
            "Run `python -m cmdstanpy.install_cmdstan`, or `pip install 'cmdstanpy<2'`."
        )
    return text


def executable(code: str) -> Path:
    """The compiled program, from the cache if it is there."""
    identity = [
        code,
        version(),
        cmdstanpy.cmdstan_path(),
        cmdstanpy.__version__,
        platform.machine(),
    ]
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
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch, _quiet():
        source = Path(scratch, target.stem + ".stan")
        source.write_text(code, encoding="utf-8")
        try:
            built = cmdstanpy.compile_stan_file(source)
        except (ValueError, RuntimeError) as error:
            ending = "\n".join(str(error).strip().splitlines()[-6:])
            raise EpibayesError(
                f"CmdStan could not compile the model:\n{ending}\n"
                "Check its C++ toolchain, or use --engine embedded."
            ) from None
        Path(built).replace(target)


def sample(program: Program, solver: Solver, plan: Plan, progress: Progress) -> Chains:
    progress.stage("compiling for CmdStan", 1)
    compiled = executable(program.code)
    progress.stage("sampling with CmdStan", 1)
    with tempfile.TemporaryDirectory() as scratch, _quiet():
        try:
            run = cmdstanpy.CmdStanModel(exe_file=str(compiled)).sample(
                data=program.data(solver),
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
    logger = logging.getLogger("cmdstanpy")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before
