"""What the expressions of one model may name."""

from collections import ChainMap
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from jumpchain.schemas.errors import quote, suggest
from jumpchain.schemas.language.expression import Expression, Name
from jumpchain.schemas.language.lookups import Curve
from jumpchain.schemas.language.parser import Parser, Token


@dataclass
class Vocabulary:
    sections: dict[str, str] = field(default_factory=dict)
    """The section of each name."""
    tables: Mapping[str, Curve] = field(default_factory=dict)
    reactions: Collection[str] | None = None
    """What `fired` may count; None until the reactions have been read."""
    counted: dict[str, str] = field(default_factory=dict)
    """For each name `fired(…)` that has been read, its reaction."""

    def parse(
        self, text: str, start: int = 0, end: int | None = None, *, draws: bool = False, local: Collection[str] = ()
    ) -> Expression:
        """`local` are the names of `let`."""
        known = ChainMap(dict.fromkeys(local, "let"), self.sections) if local else self.sections
        parser = _ModelParser(text, known, start, end, self.tables, draws)
        parser.vocabulary = self
        return parser.whole()


class _ModelParser(Parser):
    vocabulary: Vocabulary

    def function(self, token: Token, nesting: int) -> tuple[Expression, int]:
        if token.text != "fired" or token.text in self.tables:
            return super().function(token, nesting)
        self.tokens.pop()
        if (reaction := self.tokens.pop()).kind != "name":
            raise self.unexpected(reaction, "the name of a reaction")
        self.expect(")")
        known = self.vocabulary.reactions
        if known is not None and reaction.text not in known:
            raise self.fault(reaction, f"No reaction is called {quote(reaction.text)}.{suggest(reaction.text, known)}")
        self.vocabulary.counted[name := f"fired({reaction.text})"] = reaction.text
        return Name(name), 0
