"""Answering each of a model's properties in turn."""

import math
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...models.errors import ModelError
from ...models.formats.file_models import Asked, FileModel, parameter_names, read_model, text_of
from ...models.formats.language.scope import nearest
from ...models.formats.properties.files import read_properties
from ..errors import SweepError
from ..execution.local_cluster import local_client
from ..execution.schedulers import open_scheduler
from ..execution.signals import Interrupted
from ..reading.model_files import class_of, properties_of
from ..reading.paths import from_home
from ..reading.settings import read_settings
from ..running.stages import How, StorePath
from .answers import Answer
from .rounds import CheckTerms, PropertyRounds
from .stopping import Aim


def terms_of(aim: Aim, settings: dict[str, Any], how: How, progress: Callable[[Answer], None] | None) -> CheckTerms:
    """Checked."""
    if not 0.0 < aim.precision < 1.0:
        raise SweepError(f"precision = {aim.precision:g} must lie between 0 and 1. For ±5%, give 0.05.")
    if math.isnan(aim.seconds) or aim.seconds <= 0.0:
        raise SweepError(f"seconds = {aim.seconds:g} must be above 0.")
    read_settings({"problem": "mean"} | settings)
    return CheckTerms(aim, settings, replace(how, progress=progress is not None and sys.stderr.isatty()), progress)


def answer_all(
    model: StorePath,
    properties: StorePath,
    names: Sequence[str],
    constants: dict[str, list[Any]],
    terms: CheckTerms,
    out: StorePath | None,
) -> list[Answer]:
    """A property that is refused gets a failure. If nothing could even be tried, the first refusal is raised."""
    kinds = _classes(model, properties, names, constants)
    readable = {title: kind for title, kind in kinds.items() if isinstance(kind, type)}
    rounds = {title: PropertyRounds(title, kind, constants, terms) for title, kind in readable.items()}
    answers: list[Answer] = []
    with ExitStack() as stack:
        stores = _stores(kinds, os.fspath(out or stack.enter_context(tempfile.TemporaryDirectory())))
        how = _connected(terms.how, stack) if rounds else terms.how
        for (title, kind), store in zip(kinds.items(), stores, strict=True):
            try:
                answers += [Answer(title, failure=kind)] if isinstance(kind, str) else rounds[title].answers(store, how)
            except Interrupted as stop:
                raise Interrupted(stop.number, kept=out is not None) from None
    if all(answer.failure and not answer.method for answer in answers):
        raise SweepError(answers[0].failure)
    return answers


def _classes(
    model: StorePath, properties: StorePath, names: Sequence[str], constants: Iterable[str]
) -> dict[str, type[FileModel] | str]:
    """For each property, its class or the reason why it has none."""
    model_text = text_of(from_home(model))
    known = set(read_model(model_text).declarations.constants)
    text, chosen = properties_of(properties if isinstance(properties, str) else Path(properties), Path.cwd())
    file = read_properties(text)
    known |= file.declarations.constants.keys()
    kinds: dict[str, type[FileModel] | str] = {}
    for index in map(file.find, names) if names else chosen:
        statement = file.statements[index]
        try:
            kinds[statement.title] = kind = class_of(Asked(model_text, text, index))
            known |= parameter_names(kind).keys()
        except ModelError as error:
            kinds[statement.title] = str(error)
            known |= set(statement.words)
    for name in constants:
        if name not in known:
            hint = nearest(str(name), known) or " Remove it."
            raise SweepError(f"Neither {model_text.name} nor the properties have a constant '{name}'.{hint}")
    return kinds


def _stores(titles: Iterable[str], out: str) -> Iterator[str]:
    """That of a single property is `out` itself. Several go into it by their names, or else by their numbers."""
    titles = list(titles)
    lowered = [title.lower() for title in titles]
    for number, title in enumerate(titles, start=1):
        is_fit = re.fullmatch(r"[A-Za-z][\w-]{0,99}", title, re.ASCII) and lowered.count(title.lower()) == 1
        yield out if len(titles) == 1 else f"{out.rstrip('/')}/{title if is_fit else number}.zarr"


def _connected(how: How, stack: ExitStack) -> How:
    """Workers are started once for all rounds. A scheduler that cannot be reached is no fault of one property."""
    if how.client is None and how.scheduler == "processes":
        return replace(how, client=stack.enter_context(local_client(how.local_workers())))
    with open_scheduler(how.scheduler, how.workers, how.client):
        return how
