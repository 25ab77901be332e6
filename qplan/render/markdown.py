"""Blocks as Markdown, for a pull request or a wiki."""

from __future__ import annotations

import re

from qplan.render.blocks import Block, Heading, Paragraph, printable

# An underscore inside a word, or a comparison between spaces, means nothing to Markdown.
_SPECIAL = re.compile(r"[\\`*\[\]|&~$]|<(?!=? )|(?<![^\W_])_|_(?![^\W_])|^[#>+=-](?!\d)|(?<=^\d)[.)](?= )")


def _escaped(text: str) -> str:
    return _SPECIAL.sub(
        lambda found: {"<": "&lt;", "&": "&amp;"}.get(found[0], f"\\{found[0]}"), printable(text)
    )


def markdown(blocks: list[Block]) -> str:
    return "\n\n".join(map(_block, blocks)) + "\n"


def _block(block: Block) -> str:
    if isinstance(block, Heading):
        return f"## {_escaped(block.text)}"
    if isinstance(block, Paragraph):
        return "\n".join(map(_escaped, block.lines))
    rows = [list(map(_escaped, row)) for row in (block.columns, *block.rows)]
    rows.insert(1, ["---:" if side == "r" else "---" for side in block.align])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
