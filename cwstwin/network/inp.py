"""The text that EPANET is given: the user's model without its own water quality, plus our settings."""

import re
from dataclasses import dataclass

# A study brings its own contaminant, and a model must not make us read or write the files that it names.
_IGNORED_SECTIONS = ("[SOURCES", "[QUALITY", "[REACTIONS", "[REPORT", "[TITLE", "[LABELS", "[BACKDROP", "[TAGS")
_IGNORED_OPTIONS = ("HYDR", "QUAL", "MAP", "TOLER")
_MAX_ID_BYTES = 31
_NON_ASCII_WORD = re.compile(r"(?<![^ \t])[^ \t]*[^\x00-\x7f][^ \t]*")


@dataclass(frozen=True)
class Prepared:
    lines: list[str]  # one for each line of the file, so that errors keep their line numbers
    originals: dict[str, str]  # by alias

    def text(self, extra: str) -> str:
        return "\n".join([*self.lines, "[REPORT]", "MESSAGES NO", "SUMMARY NO", extra, "[END]", ""])


def prepare(text: str) -> Prepared:
    aliases: dict[str, str] = {}

    def shorten(word: re.Match[str]) -> str:
        # An ID that fitted in its own code page can pass EPANET's byte limit as UTF-8.
        if len(word[0]) <= _MAX_ID_BYTES < len(word[0].encode()):
            return aliases.setdefault(word[0], f"~alias~{len(aliases)}")
        return word[0]

    lines, section = [], ""
    for whole in text.split("\n"):
        line = whole.partition(";")[0].strip()
        if line.startswith("["):
            section = line.upper()
            if section.startswith("[END"):
                break
        ignored_option = section.startswith("[OPTIONS") and line.upper().startswith(_IGNORED_OPTIONS)
        if not section or section.startswith(_IGNORED_SECTIONS) or ignored_option:
            line = ""
        lines.append(line if line.isascii() else _NON_ASCII_WORD.sub(shorten, line))
    return Prepared(lines, {alias: word for word, alias in aliases.items()})
