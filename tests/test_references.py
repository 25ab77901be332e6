"""Every work that is cited is in the list of references, with the same year."""

import re

from tests.scenarios import ROOT

REFERENCES = ROOT / "docs" / "background" / "references.md"

# Author, "Title", 1999, or the same with the year in brackets
CITATION = re.compile(r'([^\W\d][\w-]+),? "([A-Z][^"]* [^"]*)"(?:, | \()((?:19|20)\d\d)\b')
ENTRY = re.compile(r'([\w-]+), "([^"]+)",[^"]*? (\d{4})\.')


def works(pattern, path):
    """Each as its last author, title and year. A citation may run over several lines of a comment."""
    text = re.sub(r"\s*\n\s*(# )?", " ", path.read_text("utf-8")).replace("\\|", "|")
    return {(author, title.lower(), year) for author, title, year in pattern.findall(text)}


def test_each_cited_work_is_listed():
    files = [*ROOT.glob("qplan/**/*.py"), *ROOT.glob("tests/**/*.py"), *ROOT.glob("docs/**/*.md")]
    cited = {work: file.name for file in files for work in works(CITATION, file)}
    listed = works(ENTRY, REFERENCES)
    assert ("Wolfowitz", "on the theory of queues with many servers", "1955") in cited
    assert {work: file for work, file in cited.items() if work not in listed} == {}
