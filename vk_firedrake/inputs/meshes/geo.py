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
_REDIRECTION = r"""\bPrintf\s*\((?:"[^"]*"|[^;"])*\)\s*>"""


def harmless_script(text: str) -> str:
    """Return the script that Gmsh may be given, with the same line numbers, or raise a :class:`Fault`."""
    # Without comments, Gmsh cannot differ from this check about where one ends.
    text = _STRING_OR_COMMENT.sub(lambda match: match[1] or " " + "\n" * match[0].count("\n"), text)
    patterns = [(rf"(?:{words})(?![A-Za-z\d_])", power) for power, words in _FORBIDDEN.items()]
    for pattern, power in [*patterns, (_REDIRECTION, "write other files")]:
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
