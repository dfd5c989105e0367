"""Read an nginx `log_format` or an Apache `LogFormat` as fixed text and nginx's variables."""

from __future__ import annotations

import re

from cachenet.errors import InputError, quote

_VARIABLE = r"\$(?:\{(\w+)(?::(\w+))?\}|(\w+))"  # ${name:kind} is our own addition
_DIRECTIVE = r"%[<>]?(?:!?[0-9,]+)?[<>]?(?:\{([^}]*)\})?(\^t[io]|[A-Za-z%])"
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_APACHE = {
    **dict.fromkeys("ah", "${remote_addr}"),
    **dict.fromkeys("bB", "${body_bytes_sent}"),
    **dict.fromkeys("vV", "${vhost}"),
    "m": "${request_method}",
    "O": "${bytes_sent}",
    "q": "${args}",
    "r": "${request}",
    "s": "${status}",
    "t": "[${time_local}]",
    "u": "${remote_user}",
    "U": "${uri}",
    "%": "%",
}
_EPOCHS = {"sec": "s", "msec": "ms", "usec": "us", "%s": "s"}

Part = tuple[str, str, str]  # the text before a variable, its name, and its kind if that is stated


def parse_layout(text: str) -> tuple[list[Part], str, str | None]:
    """The variables, the text after the last, and the format of the time if the layout gives it."""
    given, time_format = text, None
    text = _unquoted(text.strip())
    if not re.search(_VARIABLE, text):
        text, time_format = _from_apache(text)
    pieces = re.split(_VARIABLE, re.sub(" +", " ", text))
    parts = [
        (pieces[at], pieces[at + 1] or pieces[at + 3], pieces[at + 2] or "") for at in range(0, len(pieces) - 1, 4)
    ]
    if not parts or len(parts) > 200 or "\n" in text:
        raise InputError(
            f"the log format {quote(given)} is not one line of up to 200 nginx variables such as $request, "
            "or of Apache directives such as %r; in a shell, put it in single quotes"
        )
    return parts, pieces[-1], time_format


def _unquoted(text: str) -> str:
    """The string itself, where the whole directive was copied from a configuration."""
    if match := re.fullmatch(rf"(?s)(?:log_format\s+\w\S*\s+(?:escape=\w+\s+)?|(?='))((?:(?:{_QUOTED})\s*)+);?", text):
        text = "".join(string[1:-1] for string in re.findall(_QUOTED, match[1]))
    elif match := re.fullmatch(
        rf"(?i)(?:LogFormat|CustomLog\s+\S+)\s+({_QUOTED})(?:\s+\S+)?", text.replace("\\\n", "")
    ):
        text = match[1][1:-1]
    elif re.fullmatch(_QUOTED, text) and '\\"' in text:
        text = text[1:-1]
    return re.sub(r"""\\(["'t\\])""", lambda match: match[1].replace("t", "\t"), text).removesuffix("\\n")


def _from_apache(text: str) -> tuple[str, str | None]:
    formats: list[str] = []

    def variable(match: re.Match[str]) -> str:
        argument, letter = match.groups()
        if letter == "t" and (pattern := re.sub("^(?:begin|end):?", "", argument or "")):
            if pattern.endswith("_frac") or pattern == "%z":
                return "${time_zone}" if pattern == "%z" else "${time_fraction}"
            formats.append(_EPOCHS.get(pattern, pattern))
            return f"${{time:{pattern.count(' ') + 1}}}"
        if letter in "io" and argument:
            return f"${{{'http' if letter == 'i' else 'sent_http'}_{re.sub(r'[^a-z0-9]', '_', argument.lower())}}}"
        if letter == "s" and ">" not in match[0] and "%>s" in text:  # the status before a redirect
            return "${_}"
        return _APACHE.get(letter, "${_}")

    layout = re.sub(_DIRECTIVE, variable, text)
    if len(formats) > 1:
        raise InputError(f"the log format {quote(text)} has its time in several parts; join them as in %{{%F %T}}t")
    return layout, formats[0] if formats else None
