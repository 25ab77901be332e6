"""The pages of `--help`. Typer's own pages show Python types, such as `<list[str]>`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

from qplan.api import PURPOSES

Entry = tuple[str, str, str]  # its section, a term, and what the term means

_START = "Start with `qplan init MODEL > plan.yaml`, or from a log with `qplan inspect LOG`."


def _entry(parameter: Any) -> Entry:
    text = parameter.help or ""
    if parameter.param_type_name == "argument":
        return "Arguments", parameter.metavar, text
    term = ", ".join(sorted(parameter.opts, key=len))
    if not parameter.is_flag:
        term += f" {parameter.metavar}"
        text += "" if parameter.default is None else f" [default: {parameter.default}]"
    return parameter.rich_help_panel or "Options", term, text


def _write_sections(formatter: Any, entries: Iterable[Entry]) -> None:
    sections: dict[str, list[tuple[str, str]]] = {}
    for section, term, text in entries:
        sections.setdefault(section, []).append((term, text))
    for section, rows in sections.items():
        with formatter.section(section):
            formatter.write_dl(rows, col_max=24)


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each.metavar or "" for each in self.params if each.param_type_name == "argument"]
        return [*arguments, "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        entries = [_entry(each) for each in self.params if not getattr(each, "hidden", False)]
        _write_sections(formatter, sorted(entries, key=lambda entry: entry[0] != "Arguments"))


class Commands(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        commands: dict[str, Any] = dict(self.commands)
        entries = [(each.rich_help_panel, name, each.help.splitlines()[0]) for name, each in commands.items()]
        entries += [
            ("Models", name, f"{purpose[0].upper()}{purpose[1:]}.") for name, purpose in PURPOSES.items()
        ]
        entries += [_entry(each) for each in self.params]
        _write_sections(
            formatter, [*entries, ("Options", "-h, --help", "Show this, or a command's options.")]
        )
        formatter.write_paragraph()
        formatter.write_text(_START)
