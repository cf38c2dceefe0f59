"""YAML that is short enough to read, and means the same to every parser."""

import re
from typing import Any

import yaml

MERGE = "<<"

# PyYAML would leave `1e3` and `0o7` bare, which are numbers to Compose's YAML 1.2.
_BARE = re.compile(r"(\./|/|[A-Za-z])[\w./:@-]+", re.ASCII)


class Anchored(dict[str, Any]):
    """The one mapping that is written once, and that others take in under the key `MERGE`."""


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return not isinstance(data, Anchored)

    def generate_anchor(self, node: yaml.Node) -> str:
        return "cellcache"

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, indentless=False)

    def text(self, text: str) -> yaml.Node:
        return self.represent_scalar(
            "tag:yaml.org,2002:str", text, None if _BARE.fullmatch(text) else '"'
        )

    def mapping(self, mapping: dict[str, Any]) -> yaml.Node:
        node = self.represent_dict(mapping)
        for key, _ in node.value:
            if key.value == MERGE:
                key.tag, key.style = "tag:yaml.org,2002:merge", None
        return node

    def sequence(self, items: list[Any]) -> yaml.Node:
        return self.represent_sequence("tag:yaml.org,2002:seq", items, len(str(items)) < 72)


_Dumper.add_representer(str, _Dumper.text)
_Dumper.add_representer(dict, _Dumper.mapping)
_Dumper.add_representer(Anchored, _Dumper.mapping)
_Dumper.add_representer(list, _Dumper.sequence)


def to_yaml(document: dict[str, Any]) -> str:
    return yaml.dump(document, Dumper=_Dumper, sort_keys=False, width=2**30)
