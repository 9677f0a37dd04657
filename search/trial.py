"""One trial: a comparison, its seed, and what it found."""

import contextlib
import os
import tempfile
import time
import traceback
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

import pbhinfer as pbh


@dataclass
class Trial:
    """What a comparison is given, and writes its findings to.

    Attributes:
        said: pbhinfer's warnings so far.
        inputs: What was drawn, in words.
        refusal: The error, if pbhinfer refused the input. That is no wrong number.
    """

    name: str
    seed: int
    findings: list[str] = field(default_factory=list)
    said: list[str] = field(default_factory=list)
    inputs: str = ""
    compared: int = 0
    refusal: str = ""
    seconds: float = 0.0

    def expect(self, holds, finding):
        self.compared += 1
        if not holds:
            self.findings.append(finding)

    def agree(self, what, found, right, *, share=0.0, within=0.0):
        """The two may differ by a share of the right value, and by so much more."""
        found, right = np.broadcast_arrays(np.ravel(found).astype(float), np.ravel(right).astype(float))
        with np.errstate(invalid="ignore"):
            excess = np.where(found == right, 0, np.abs(found - right) - share * np.abs(right) - within)
        worst = np.nan_to_num(excess, nan=np.inf).argmax()
        self.expect(excess[worst] <= 0, f"{what} is {found[worst]:.6g}, and should be {right[worst]:.6g}")

    def has_said(self, *words):
        return any(word in text for text in self.said for word in words)

    @property
    def quietly(self):
        """The arguments that keep a job in this process, and silent."""
        return {"executor": _HERE, "progress": lambda *_: None}


_HERE = ThreadPoolExecutor(1)


def run(comparison, seed):
    """In a folder and with a cache of its own."""
    trial, start, cache = (
        Trial(comparison.__name__, seed),
        time.perf_counter(),
        os.environ.get("PBHINFER_CACHE"),
    )
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), warnings.catch_warnings():
        os.environ["PBHINFER_CACHE"] = f"{folder}/cache"
        warnings.simplefilter("always", pbh.PBHWarning)
        warnings.showwarning = lambda message, *_, **__: trial.said.append(str(message))
        try:
            comparison(trial, np.random.default_rng([seed, *trial.name.encode()]))
        except pbh.InputError as error:
            trial.refusal = str(error)
        except Exception:
            trial.findings.append(f"it crashed: {traceback.format_exc(limit=-3)}")
        finally:
            del os.environ["PBHINFER_CACHE"]
            os.environ.update({} if cache is None else {"PBHINFER_CACHE": cache})
    trial.findings += [f"its own check failed: {text}" for text in trial.said if "error matters here" in text]
    trial.seconds = time.perf_counter() - start
    return trial
