"""Write TOML for people to read and edit: tables of plain values, with short arrays on one line."""

from datetime import datetime
from typing import Any

_LINE = 110


def dump_toml(document: dict[str, Any]) -> str:
    """Values are numbers, strings, times, lists and tables. Tables below the top are written inline."""
    plain, tables = {}, []
    for key, value in document.items():
        if isinstance(value, dict):
            tables.append(f"[{key}]\n{_pairs(value)}")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            tables += [f"[[{key}]]\n{_pairs(table)}" for table in value]
        else:
            plain[key] = value
    return "\n".join([_pairs(plain), *tables])


def _pairs(table: dict[str, Any]) -> str:
    lines = []
    for key, value in table.items():
        text = toml_value(value)
        if len(text) > _LINE and isinstance(value, list) and isinstance(value[0], list | dict):
            text = "[\n" + "".join(f"    {toml_value(item)},\n" for item in value) + "]"
        lines.append(f"{key} = {text}\n")
    return "".join(lines)


def toml_value(value: Any) -> str:
    if isinstance(value, str):
        return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08X}" for c in value) + '"'
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {toml_value(item)}' for key, item in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return value.isoformat() if isinstance(value, datetime) else str(value).lower()
