"""How the chapter's numbers were made, and from what."""

from ...analysis.table.results import exhibit_of
from ...analysis.text.methods import model_sentences
from ...analysis.text.wording import joined
from ...report.book import BookItem
from ...report.document import Bullets
from ...report.grid import Grid, GridRow
from ..records import ChapterRecord

_GENERAL = (
    "Each analysis takes the patients of its population from the subjects' file, and joins to them "
    "the records that its filter keeps. Its model is fitted to all those patients, and then in "
    "each subgroup alone. No interval is adjusted for the number of subgroups or endpoints. "
    "Patients whose value of a covariate is missing have a row of their own, and take no part in "
    "its interaction test."
)
_MULTIPLICITY = (
    "An interaction test asks whether the effect differs between a covariate's subgroups, on the "
    "scale of the table. A large p-value does not show that the effect is the same. With several "
    "arms each has its own test, and the overview has one of all together: the joint test or, "
    "where the plan names a measure or a visit, the least p-value times the number of arms tested."
)
_FALSE_DISCOVERY = (
    "The number of small p-values expected by chance is the level times the number of tests in "
    "the overview, and the false discovery rate is that number over the number found. The "
    "q-values are those of Benjamini and Hochberg (1995), over the same tests. Tests of rare "
    "events are seldom small, and tests of related endpoints are small together, so these "
    "figures are a guide."
)


def method_paragraphs(record: ChapterRecord) -> list[BookItem]:
    items: list[BookItem] = [_GENERAL, "The models were these.", Bullets(_models(record))]
    return [*items, _MULTIPLICITY, *_least_sizes(record), _FALSE_DISCOVERY]


def _models(record: ChapterRecord) -> list[str]:
    """Each once, with the entries that use it."""
    users: dict[str, dict[str, None]] = {}
    for entry in record.entries:
        for table in entry.tables:
            if table.content is None or table.table is None:
                continue
            findings = table.content[2]
            words = exhibit_of(table.table).words
            text = f"the {words.scale}, from {findings.statement}"
            if findings.draws is not None:
                text += f" {model_sentences(words, marginal=not words.family.has_identity_link)}"
                text += " Adjusted p-values allow for the whole table, by permutation."
            users.setdefault(text, {})[entry.head.name] = None
    return [f"{'; '.join(names)}: {text}" for text, names in users.items()] or ["None was fitted."]


def _least_sizes(record: ChapterRecord) -> list[str]:
    users: dict[str, list[str]] = {}
    for head in (entry.head for entry in record.entries):
        needs = [f"every subgroup has at least {head.least_patients} patients"]
        needs = needs if head.least_patients else []
        if head.least_events:
            needs.append(f"for an event, some subgroup has at least {head.least_events} events")
        if needs:
            users.setdefault(" and, ".join(needs), []).append(head.name)
    return [
        ("An" if len(names) == len(record.entries) else f"For {joined(names)}, an")
        + f" interaction is tested only if {needs}, in the arms that it compares together. The "
        'tables say "not tested" where it was not.'
        for needs, names in users.items()
    ]


def input_items(record: ChapterRecord) -> list[BookItem]:
    rows = [
        GridRow([each.name, "the plan" if each.rows is None else str(each.rows), each.checksum])
        for each in record.inputs
    ]
    footnotes = []
    if any(each.is_frame for each in record.inputs):
        footnotes.append("A frame's checksum is of its columns' names and values.")
    return [
        f"The numbers were computed by subgroupreg {record.version}.",
        Grid("Input files", ["File", "Rows", "SHA-256 checksum"], rows, [], footnotes, worded=3),
    ]
