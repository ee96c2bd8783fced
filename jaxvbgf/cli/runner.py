"""The one way that a command runs: flags to keywords, the call, the printing, and the folder of --out."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pkgutil import resolve_name
from typing import Any

from jaxvbgf.cli.flags import DateParts, Folder, Form, Replicates, Session, keywords_of, with_flags
from jaxvbgf.cli.streams import output, tell
from jaxvbgf.errors import InputError
from jaxvbgf.options.declaring import Options
from jaxvbgf.runtime.cache import use_cache

_FILE = "A table: CSV or other text, xlsx, xls, ods, rda, rds or zip. Use - for standard input."


@dataclass(frozen=True)
class Command:
    """A command that reads a table and calls one public function."""

    name: str  # also that of its results' format
    function: str  # as "module:name", since --help must not wait for its imports
    options: type[Options]  # those that the function takes
    help: str
    preloads: bool = False  # whether to load last time's kernels while Python is still importing
    remarks_are: str = "Note"  # what to call the sentences that go with --format csv
    for_terminal: Callable[[Any, Mapping[str, Any]], Any] | None = None  # (results, keywords) to the part to print
    other_file: str = ""  # what its argument is, if that is optional and no table

    def _takes(self, keyword: str) -> bool:
        return keyword in self.options.__dataclass_fields__

    def for_typer(self) -> Callable[..., None]:
        groups = [self.options, Session, Folder]
        if self._takes("date"):
            groups.append(DateParts)
        if self._takes("bootstrap"):
            groups.append(Replicates)
        return with_flags(self.run, "FILE", self.other_file or _FILE, groups, optional=bool(self.other_file))

    def _keywords(self, typed: Mapping[str, Any]) -> dict[str, Any]:
        keywords = keywords_of(self.options, typed)
        if self._takes("date"):
            keywords["date"] = DateParts(**keywords_of(DateParts, typed)).or_else(typed["date"])
        if self._takes("report"):
            keywords["report"] = bool(typed["out"])
        return keywords

    def run(self, file: str, typed: Mapping[str, Any]) -> None:
        out, replicates = typed["out"], typed.get("save_replicates", False)
        if replicates and not (out and typed["bootstrap"] != 0):
            raise InputError("--save-replicates needs --out DIR, and a --bootstrap above 0.")
        use_cache(not typed["no_cache"])
        keywords = self._keywords(typed)
        if self.preloads:
            from jaxvbgf.runtime.preloading import preload

            preload(self.name)

        from jaxvbgf.report.cells import to_csv
        from jaxvbgf.report.formats import format_named

        if out:
            format_named(self.name).check_folder(out)
        results = resolve_name(self.function)(file, **keywords, notify=partial(tell, "Note"))
        report = format_named(results.kind)

        if typed["form"] == Form.table:
            report.print(output(), self.for_terminal(results, keywords) if self.for_terminal else results)
        elif typed["form"] == Form.json:
            print(report.json(results, with_data=False))
        else:
            sys.stdout.write(to_csv(report.main_table(results)))
            if remarks := report.remarks(results):
                tell(self.remarks_are, " ".join(remarks))
        if out:
            sys.stdout.flush()
            # Where no bootstrap could be drawn, that was warned of, and the rest is still written.
            replicates = replicates and bool(report.tables_of_replicates(results))
            tell("Report", str(report.write(results, out, replicates=replicates)))
