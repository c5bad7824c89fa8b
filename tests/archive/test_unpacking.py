"""Archives that are damaged, or that `archive` did not write. None of their code may run."""

import hashlib
import json
import stat
import zipfile

import pytest

CONTENTS = json.dumps({"format": 1, "study_file": "study/config.yaml"})


def write_zip(members, listed=None):
    members = {"mcpipe-archive.json": CONTENTS} | members
    listed = members if listed is None else {"mcpipe-archive.json": CONTENTS} | listed
    sums = [
        f"{hashlib.sha256(text.encode()).hexdigest()}  {name}\n" for name, text in listed.items()
    ]
    with zipfile.ZipFile("a.zip", "w") as file:
        for name, text in (members | {"SHA256SUMS": "".join(sums)}).items():
            file.writestr(name, text)


@pytest.mark.parametrize("name", ["../../out", "study/../../../out", "{here}/out", "..\\..\\out"])
def test_a_member_that_leads_outside_is_refused(project, name):
    write_zip({name.format(here=project.path): "x"})
    assert "could lead outside" in project.say("verify", "a.zip", "--folder", "check", status=2)
    assert list(project.files("**/*")) == ["a.zip"]


def test_a_link_is_refused(project):
    write_zip({})
    link = zipfile.ZipInfo("study")
    link.external_attr = (stat.S_IFLNK | 0o777) << 16
    with zipfile.ZipFile("a.zip", "a") as file:
        file.writestr(link, str(project.path))
    assert "could lead outside" in project.say("verify", "a.zip", status=2)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"study/model.py": "edited"}, "study/model.py does not match its checksum"),
        ({}, "study/model.py is missing"),
        ({"study/model.py": "x", "study/numpy.py": ""}, "study/numpy.py was added"),
    ],
)
def test_a_changed_archive_is_different(project, members, message):
    write_zip(members, listed={"study/model.py": "x"})
    said = project.say("verify", "a.zip", status=1)
    assert message in said and "None of its code was run" in said


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ({"format": 2, "study_file": "s.yaml"}, "upgrade mcpipe"),
        ({"format": 1, "study_file": "../s.yaml"}, "outside itself"),
        ({"format": 1}, "is damaged"),
    ],
)
def test_contents_that_cannot_be_followed_are_refused(project, contents, message):
    write_zip({"mcpipe-archive.json": json.dumps(contents)})
    assert message in project.say("verify", "a.zip", status=2)


def test_other_files_cannot_be_checked(project):
    project.write("notes.zip", "text")
    assert "as a zip file" in project.say("verify", "notes.zip", status=2)
    with zipfile.ZipFile("other.zip", "w") as file:
        file.writestr("a", "b")
    assert "was not written by" in project.say("verify", "other.zip", status=2)
    assert "not an empty folder" in project.say("verify", "other.zip", "--folder", ".", status=2)
