"""Another tool's model file, standing in for a scenario."""

import ast
import re
from collections.abc import Iterable
from types import ModuleType
from typing import Any

from depend.cli.scenario import Scenario, split
from depend.formats.reading import read_model
from depend.formats.source import UnknownConstant
from depend.model.system import System, lowered


class ModelFile(Scenario):
    """Its settings are the file's constants. Several may be given at once, as in N=4,T=100."""

    def __init__(self, name: str, settings: Iterable[str]) -> None:
        self.name, self.module, self._parameters = name, ModuleType("model"), {}  # type: ignore[assignment]
        pairs = (split(one, dashes=True) for setting in settings for one in setting.split(","))
        self.settings = {key: self.value(key, text) for key, text in pairs}
        self._built: System | None = None
        self.times: dict[str, Any] = {}

    def value(self, name: str, text: str) -> Any:
        try:
            value = ast.literal_eval(text.title() if text.lower() in ("true", "false") else text)
        except (ValueError, SyntaxError):
            return text
        return value if isinstance(value, int | float) else text

    def build(self, **more: Any) -> System:
        if more:
            return self.retimed(read_model(self.name, **{**self.settings, **more}))
        self._built = self._built or self.retimed(read_model(self.name, **self.settings))
        return self._built

    def default(self, constant: str, given: Any = None) -> Any:
        """A tree with no time in it has one answer for any horizon."""
        if given is None and constant == "HORIZON":
            try:
                return 1.0 if lowered(self.build()).is_static else None
            except ValueError:  # a sweep may yet give it its constants
                return None
        return given

    def filled(self, properties: list[str]) -> list[str]:
        """The properties, with the values written in of the settings that the model does not know."""
        while properties:
            try:
                self.build()
                break
            except UnknownConstant as error:
                word = re.compile(rf'(?<![\w"]){re.escape(error.name)}(?![\w"])')
                if not any(word.search(text) for text in properties):
                    raise
                value = f"({self.settings.pop(error.name)})".lower()
                properties = [word.sub(value, text) for text in properties]
        return properties
