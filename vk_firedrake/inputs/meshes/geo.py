"""The check that a Gmsh script only draws: it may run no command, and read or write no file."""

import re

from .raw import Fault

_STRING_OR_COMMENT = re.compile(r"""("[^"]*"|'[^']*')|//[^\n]*|/\*.*?\*/""", re.DOTALL)
# Gmsh can be led to run what looks like a string, or the end of a longer word, so these count anywhere.
_FORBIDDEN = {
    "run a command": "System|SystemCall|OnelabRun|OnelabAction|ExternalProcess|CommandLine|Solver|Plugin|SendToServer",
    "read or write other files": r"Include|Merge|MergeWithBoundingBox|Save|Print|CreateDir|File(?:[A-Z\d]\w*)?",
    "read the environment or the keyboard": "GetEnv|GetValue|GetStringValue",
    "spell any other command": "StringToName|S2N",
    "stop without an answer": "Sleep|AbortOnError",
}
_PATTERNS = {rf"(?:{words})(?![A-Za-z\d_])": power for power, words in _FORBIDDEN.items()}
_REDIRECTION = r"""\bPrintf\s*\((?:"[^"]*"|[^;"])*\)\s*>"""
# In quotes, each such word gets a filler after its first letter. So Gmsh never sees the word, wherever it takes the
# string to end, and the filler is removed from the names that come back.
_FIRST_LETTER = re.compile(rf"(?={'|'.join(_PATTERNS)}|Printf)\w")
_FILLER = "_vk_"
# A number for one of these options says only how Gmsh would save, print or call a solver, so it can be dropped.
_OUTPUT_OPTION = re.compile(
    r"\b(?:(?:Print|Solver)\.\w+|(?:General|Geometry|Mesh)\.\w*File\w*)[ \t]*=[ \t]*[-+]?[\d.]+[ \t]*;", re.ASCII
)


def harmless_script(text: str) -> str:
    """Return the script that Gmsh may be given, with the same line numbers, or raise a :class:`Fault`."""
    text = _OUTPUT_OPTION.sub(" ", _STRING_OR_COMMENT.sub(_defused, text))
    for pattern, power in [*_PATTERNS.items(), (_REDIRECTION, "write other files")]:
        if match := re.search(pattern, text):
            before = text[: match.start()]
            word = re.split(r"\W", before[-40:])[-1] + re.split(r"\W", match[0])[0]
            line = before.count("\n") + 1
            raise Fault(
                f"has '{word}' in line {line}, with which a script can {power}. Remove it, or rename it if it is "
                "your own name. If you trust the script, mesh it with gmsh -2 -order 2 and give the .msh file."
            )
    # Warning is Printf without a way to write a file. The first word keeps Gmsh from taking this for another format.
    return "Mesh.ElementOrder = 1; " + text.replace("Printf", "Warning") + "\n"


def as_typed(text: str) -> str:
    """Return a name or a message from Gmsh with the words that the user's script has."""
    return text.replace(_FILLER, "")


def _defused(match: re.Match) -> str:
    if string := match[1]:
        return _FIRST_LETTER.sub(rf"\g<0>{_FILLER}", string)
    # Without comments, Gmsh cannot differ from this check about where one ends.
    return " " + "\n" * match[0].count("\n")
