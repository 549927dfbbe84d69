"""The settings of --slurm. Each is a number or a plain word, since it goes into a job script."""

import math
import re
from typing import NamedTuple

from boundsel.errors import InputError, choose
from boundsel.problem.text.durations import seconds

_WORD = (r"[A-Za-z0-9_][\w.:+-]*", "a name of letters, digits and _ . : + -")
_COUNT = (r"[1-9]\d{0,4}", "a whole number from 1 up")
_FORMS = {
    "partition": _WORD,
    "account": _WORD,
    "qos": _WORD,
    "interface": _WORD,
    "cores": _COUNT,
    "jobs": _COUNT,
    "memory": (r"[1-9]\d*(\.\d+)? ?[MGTmgt](i?[Bb])?", "a size with its unit, such as 16GB"),
    "walltime": (r"(\d+-)?\d+:\d\d:\d\d|[\d. ]+[a-z][\w. ]*", "a time such as 30m, 2h or 2:00:00"),
}


class JobSettings(NamedTuple):
    """Of each job, and their number."""

    cores: int
    jobs: int
    memory: str
    minutes: int
    partition: str | None
    account: str | None
    qos: str | None
    interface: str | None


def read_job_settings(text: str) -> JobSettings:
    given: dict[str, str] = {}
    for item in filter(str.strip, text.split(",")):
        name, sign, value = (part.strip() for part in item.partition("="))
        if not sign:
            raise InputError(f"--slurm has '{item}'; write settings such as cores=16,jobs=4.")
        if (name := choose(name, _FORMS, "--slurm: the setting")) in given:
            raise InputError(f"--slurm gives {name} twice; give it once.")
        if not re.fullmatch(_FORMS[name][0], value, re.ASCII):
            raise InputError(f"--slurm: {name} is '{value}'; give {_FORMS[name][1]}.")
        given[name] = value
    days, _, rest = given.get("walltime", "1h").rpartition("-")
    minutes = int(days or 0) * 1440 + math.ceil(seconds(rest, "--slurm: walltime") / 60)
    cores = int(given.get("cores", 1))
    return JobSettings(
        cores,
        int(given.get("jobs", 1)),
        given.get("memory", f"{cores + 1}GB"),
        max(minutes, 1),  # to SLURM, 0 is no limit
        *map(given.get, ("partition", "account", "qos", "interface")),
    )
