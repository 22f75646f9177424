"""The studies of `hetnet reproduce`, by name. Each is a function from a Request to Findings."""

import pkgutil
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hetnet_agents.evaluation.tables import Table

if TYPE_CHECKING:
    from hetnet_agents.reproduce.companies import Companies

# `with progress(description, total) as advance`, and then `advance()` for each part of the work.
Progress = Callable[[str, int], AbstractContextManager[Callable[..., None]]]


@dataclass(frozen=True)
class Request:
    name: str  # the study's
    folder: Path  # where its pictures go
    networks: int
    quick: bool
    suffix: str  # of its pictures, such as ".png"
    progress: Progress
    companies: "Companies | None" = None


@dataclass(frozen=True)
class Findings:
    table: Table
    record: dict[str, Any]  # for JSON
    figures: Sequence[str] = ()  # the names of the pictures that it wrote
    narrow: Table | None = None  # for a terminal, where `table` does not suit one


class Entry(NamedTuple):
    function: str  # "module:name" in this package, imported only when it runs
    stem: str  # of the .md and .json files that the command writes
    networks: int = 30  # by default

    def run(self, request: Request) -> Findings:
        findings: Findings = pkgutil.resolve_name(f"{__package__}.{self.function}")(request)
        return findings


STUDIES = {
    "paper": Entry("paper:reproduce_paper", "claims"),
    "links-gaussian": Entry("links:reproduce_links", "links-gaussian", 2000),
    "links-cellular": Entry("links:reproduce_links", "links-cellular", 200),
    "calibration": Entry("calibration:reproduce_calibration", "calibration"),
}
