"""Reads the YAML of a model file, with every scalar as text, so that a species named NO stays NO."""

from typing import Any

import yaml

from msfilter_core.errors import InputError

MAX_ENTRIES = 200_000
MAX_NESTING = 20


def parse_yaml(text: str) -> Any:
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page, and invisible
    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):  # composing recurses, so look at the depth first
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_NESTING:
                raise InputError(f"entries may be nested {MAX_NESTING} deep, no more.")
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        tabbed = "'\\t'" in str(error.problem)
        advice = "Indent with spaces, not tabs." if tabbed else "Check the indentation, and quote odd values."
        raise InputError(f"{line}this is not valid YAML ({error.problem}). {advice}") from None
    except yaml.YAMLError as error:
        raise InputError(f"this is not valid YAML ({error}). Remove that character.") from None
    return None if root is None else _Converter().convert(root, 0)


class _Converter:
    """From YAML's nodes to dicts, lists and text. It counts them, since aliases can multiply a small file."""

    def __init__(self) -> None:
        self.entries = 0

    def convert(self, node: yaml.Node, depth: int) -> Any:
        self.entries += 1
        if self.entries > MAX_ENTRIES or depth > MAX_NESTING:
            raise InputError(
                f"a model may have {MAX_ENTRIES:,} entries, {MAX_NESTING} deep, with aliases expanded."
            )
        if isinstance(node, yaml.ScalarNode):
            return node.value.strip()
        if isinstance(node, yaml.SequenceNode):
            return [self.convert(item, depth + 1) for item in node.value]
        mapping: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        last = ""
        for key_node, value_node in node.value:
            key, value = str(self.convert(key_node, depth + 1)), self.convert(value_node, depth + 1)
            if _has_open_bracket(mapping.get(last)) and value == "":
                mapping[last] += f", {key}"  # inside { }, YAML splits max(x, y) at the comma
            elif key == "<<" and isinstance(value, dict):
                merged |= value
            elif key in mapping:
                raise InputError(
                    f"line {key_node.start_mark.line + 1}: {key[:60]!r} is given twice. Keep one."
                )
            else:
                mapping[last := key] = value
        return merged | mapping


def _has_open_bracket(value: Any) -> bool:
    return isinstance(value, str) and value.count("(") > value.count(")")
