import json
import math
import subprocess
from contextlib import chdir
from pathlib import Path

import pytest
from reference import annuity_due, close, rates
from workbench import ENDOWMENT, WORKED_EXAMPLE, edit, premium, run, table_text, write

NEW = ENDOWMENT.replace("85%", "90%").replace("AT-49 M", "AT-83 M")


def compared(*arguments, exits=1):
    found = json.loads(run("diff", *arguments, "--format", "json", exits=exits).stdout)
    total = math.fsum(step["effect"] for step in found["breakdown"])
    assert total == pytest.approx(found["total"]["change"], abs=1e-12 * abs(found["total"]["old"]))
    return found


def diff(new, *options, old=ENDOWMENT, exits=1):
    return compared(write("old.product", old), write("new.product", new), *options, exits=exits)


def effects(found):
    return {" + ".join(step["clauses"]): step["effect"] for step in found["breakdown"]}


def kinds(found):
    return {change["clause"]: change["kind"] for change in found["changes"]}


def git(*arguments):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    subprocess.run(["git", *identity, *arguments], check=True, capture_output=True)


def commit():
    git("init")
    git("add", ".")
    git("commit", "-m", "A version")


def test_the_breakdown_by_clause():
    table, both = premium(q=rates("AT-83 M")), premium(0.9, rates("AT-83 M"))
    assert effects(diff(NEW)) == close(
        {"life insured": table - premium(), "benefit refund": both - table}, 1e-9
    )


def test_layout_order_and_tests_are_no_difference():
    statements = ENDOWMENT.replace("\n  on", " on").replace("85% *", "(0.85)*").splitlines()
    found = diff("\n".join(reversed(statements)) + "\n# a comment" + WORKED_EXAMPLE, exits=0)
    assert not found["different"]


def test_renaming_is_told_from_changing():
    new = ENDOWMENT.replace("insured", "x").replace(" P", " G").replace("term", "n").replace("refund", "back")
    found = diff(new.replace("5%\n", "4%\n"), "--set", "n=10")
    renamed = dict.fromkeys(["input n", "life x", "benefit back", "solve"], "renamed")
    assert kinds(found) == renamed | {"interest": "changed"}
    assert effects(found)["interest"] == close(premium(rate=0.04, term=10) - premium(term=10), 1e-9)


def test_a_life_with_a_new_name_and_a_new_table_is_one_change():
    found = diff(NEW.replace("insured", "x"))
    assert kinds(found) == {"life x": "changed", "benefit refund": "changed"}


def test_clauses_added_and_removed():
    new = ENDOWMENT.replace("benefit refund: 85% * premiums_paid\n ", "#")
    found = diff(new + "expense fee at issue\ninput fee = 0.01\n")
    assert kinds(found) == {"expense": "added", "input fee": "added", "benefit refund": "removed"}
    assert effects(found)["benefit refund"] == close(premium(0) - premium(), 1e-9)
    assert effects(found)["expense"] == close(0.01 / annuity_due(rates(), 50, 0.05, 15), 1e-9)


def test_changes_that_cannot_stand_alone_share_a_row():
    old = ENDOWMENT + "require age + term == 65\n"
    found = diff(old.replace("= 50", "= 55").replace("= 15", "= 10").replace("85%", "90%"), old=old)
    first, last = premium(0.9), premium(0.9, age=55, term=10)
    expected = {"benefit refund": first - premium(), "input age + input term": last - first}
    assert effects(found) == close(expected, 1e-9)


def test_one_versions_search_is_not_run_over_the_others_lives():
    old = ENDOWMENT.replace("solve P", "solve P so that loss_probability <= 5%")
    lives = "".join(f'life {name} aged 30 on table("AT-49 F")\n' for name in ("one", "two", "three"))
    found = diff(lives + ENDOWMENT, old=old)
    assert list(effects(found)) == ["solve", "life one", "life two", "life three"]
    assert found["total"]["new"] == close(premium(), 1e-9)


def test_unnamed_flows_are_paired_by_what_they_say():
    old = "interest 0\nbenefit 1 at 1 year certain\nbenefit 2 at 2 years certain\n"
    found = diff("interest 0\nbenefit 5 at 2 years certain\nbenefit 1 at 1 year certain\n", old=old)
    assert (found["query"], effects(found)) == ("reserve(0)", {"benefit": 3})


def test_another_figure_and_another_unknown():
    assert effects(diff(NEW, "--show", "epv(maturity)"))["benefit refund"] == 0
    found = diff(ENDOWMENT.replace("solve P", "input P = 0.05"))
    assert found["total"]["new"] == close(0.05 * annuity_due(rates(), 50, 0.05, 15))


def test_a_revision_brings_its_own_basis_and_table():
    write("tables/q.csv", table_text(rates()))
    write("bases/b.basis", 'let mortality = table("../tables/q.csv")\ninterest 5%\n')
    text = ENDOWMENT.replace('table("AT-49 M")', "mortality").replace(
        "interest 5%", 'basis "../bases/b.basis"'
    )
    file = write("prêmios/a b.product", text)
    commit()
    compared(file, exits=0)
    q = rates() | {55: 0.02}
    write("tables/q.csv", table_text(q))
    edit("bases/b.basis", "5%", "4%")
    found = compared("HEAD", file)
    assert kinds(found) == {"let mortality": "table", "interest": "changed"}
    expected = {"let mortality": premium(q=q) - premium(), "interest": premium(q=q, rate=0.04) - premium(q=q)}
    assert effects(found) == close(expected, 1e-9)
    commit()
    Path("tables/q.csv").unlink()
    assert effects(compared(f"HEAD~1:{file}", f"HEAD:{file}")) == close(expected, 1e-9)


def test_an_input_that_names_a_new_table_file():
    write("a.csv", table_text(rates()))
    write("a.product", ENDOWMENT.replace('"AT-49 M"', "file") + 'input file = "a.csv"\n')
    commit()
    Path("a.csv").unlink()
    write("b.csv", table_text(rates("AT-83 M")))
    edit("a.product", "a.csv", "b.csv")
    assert effects(compared("a.product")) == close(
        {"input file": premium(q=rates("AT-83 M")) - premium()}, 1e-9
    )


def test_what_git_does_not_have_is_said():
    write("a.product", ENDOWMENT.replace("AT-49 M", "q.csv"))
    assert "no file `b.product`" in run("diff", "b.product", write("c.product", ENDOWMENT), exits=2).stderr
    commit()
    write("q.csv", table_text(rates()))
    assert "there is no file `HEAD:q.csv`" in run("diff", "a.product", exits=2).stderr
    assert "neither a file nor a git revision" in run("diff", "v9", "a.product", exits=2).stderr
    assert "has no file `d.product`" in run("diff", write("d.product", ENDOWMENT), exits=2).stderr


def test_over_policies_with_those_most_affected():
    write("p.csv", "id;Idade;term\n007;30;10\n008;55;20\n009;40;15\n")
    found = diff(NEW, "--policies", "p.csv", "--column", "age=Idade")
    policies = [{"age": 30, "term": 10}, {"age": 55, "term": 20}, {"age": 40, "term": 15}]
    table = sum(premium(q=rates("AT-83 M"), **each) - premium(**each) for each in policies)
    assert effects(found)["life insured"] == close(table, 1e-9)
    first = found["policies"]["most_affected"][0]
    assert (first["row"], first["identifier"]) == (3, "id 008")
    assert first["new"] == close(premium(0.9, rates("AT-83 M"), age=55, term=20))


def test_a_column_that_only_the_new_version_takes():
    write("p.csv", "id,share\n1,0.85\n2,0.5\n")
    found = diff(ENDOWMENT.replace("85%", "share") + "input share = 85%\n", "--policies", "p.csv")
    assert found["total"]["change"] == close(premium(0.5) - premium(), 1e-9)
    assert found["policies"]["moved"] == 1


def test_no_policy_drops_out_unseen():
    write("p.csv", "id,age\n1,30\n2,3\n")
    arguments = write("old.product", ENDOWMENT), write("new.product", NEW), "--policies", "p.csv"
    said = run("diff", *arguments, exits=2).stderr
    assert "1 of 2 rows cannot be valued" in said
    assert "new.product" in said


def test_text_and_html_keep_the_writers_text_as_text():
    write("old.product", ENDOWMENT)
    write("new.product", NEW.replace("Endowment", "<script>").replace("_paid\n", "_paid  # </pre><img>\n"))
    text = run("diff", "old.product", "new.product", exits=1).stdout
    assert "- benefit refund: 85% * premiums_paid" in text
    assert f"{premium(0.9, rates('AT-83 M')):.10g}" in text
    run("diff", "old.product", "new.product", "-o", "out.html", exits=1)
    page = Path("out.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;/pre&gt;&lt;img&gt;" in page
    assert f"{premium():.10g}" in page


ON_FILE = ENDOWMENT.replace("AT-49 M", "q.csv")
HEAVIER = rates() | {55: 0.02}


def moved_by_the_table(*versions):
    expected = {"life insured": premium(q=HEAVIER) - premium()}
    return effects(compared(*versions)) == close(expected, 1e-9)


def encoded_by_a_filter(smudge="base64 -d"):
    """It stands for Git LFS or git-crypt."""
    git("init")
    git("config", "filter.encoded.clean", "base64")
    git("config", "filter.encoded.smudge", smudge)
    write(".gitattributes", "*.csv filter=encoded\n")
    write("q.csv", table_text(rates()))
    write("a.product", ON_FILE)
    commit()
    write("q.csv", table_text(HEAVIER))


def test_a_revision_goes_through_its_own_filters():
    encoded_by_a_filter()
    assert moved_by_the_table("a.product")
    Path(".gitattributes").unlink()
    commit()
    assert moved_by_the_table("HEAD~1", "a.product")
    write(".gitattributes", "*.csv filter=encoded\n")
    compared("a.product", exits=0)


def test_a_filter_may_be_a_script_in_the_checkout_and_may_fail():
    write("decode.sh", "base64 -d")
    encoded_by_a_filter("sh decode.sh")
    assert moved_by_the_table("a.product")
    write("decode.sh", "echo the key is missing >&2; exit 1")
    assert "git: the key is missing" in run("diff", "a.product", exits=2).stderr


def test_a_table_that_git_lfs_has_not_fetched():
    write("q.csv", "version https://git-lfs.github.com/spec/v1\n")
    write("a.product", ON_FILE)
    commit()
    write("q.csv", table_text(rates()))
    assert "`q.csv` is kept in Git LFS" in run("diff", "a.product", exits=2).stderr


def test_a_submodule_is_read_at_the_commit_that_the_revision_names(tmp_path, monkeypatch):
    write("origin/q.csv", table_text(rates()))
    write("work/a.product", ON_FILE.replace("q.csv", "tables/q.csv"))
    with chdir("origin"):
        commit()
    monkeypatch.chdir("work")
    git("init")
    git("-c", "protocol.file.allow=always", "submodule", "add", str(tmp_path / "origin"), "tables")
    commit()
    with chdir("tables"):
        write("q.csv", table_text(HEAVIER))
        commit()
    assert moved_by_the_table("a.product")
    commit()
    git("submodule", "deinit", "--force", "tables")
    assert moved_by_the_table("HEAD~1:a.product", "HEAD:a.product")
    Path(".git/modules").rename(".git/gone")
    assert "git submodule update" in run("diff", "HEAD~1:a.product", "HEAD:a.product", exits=2).stderr


@pytest.mark.parametrize(
    "old",
    [
        "HEAD:sub/a.product",
        "HEAD:./a.product",
        "HEAD:../sub/a.product",
        "HEAD:a.product",
        "HEAD@{2090-01-01 10:00}",
        "HEAD@{2090-01-01 10:00}:sub/a.product",
        "HEAD^{/A version}",
        ":/A version",
        ":sub/a.product",
        ":0:./a.product",
        "drafts",
    ],
)
def test_revisions_are_written_as_for_git(old, monkeypatch):
    write("q.csv", table_text(rates()))
    write("sub/a.product", ON_FILE.replace("q.csv", "drafts/../../q.csv"))
    write("sub/drafts/note", "")
    commit()
    git("branch", "drafts")
    write("q.csv", table_text(HEAVIER))
    monkeypatch.chdir("sub")
    assert moved_by_the_table(old, "a.product")


def test_a_path_after_a_colon_is_from_the_top_before_it_is_from_here(monkeypatch):
    write("a.product", ENDOWMENT)
    write("sub/a.product", ENDOWMENT.replace("85%", "90%"))
    commit()
    monkeypatch.chdir("sub")
    assert effects(compared("HEAD:a.product", "a.product")) == close(
        {"benefit refund": premium(0.9) - premium()}
    )
    compared("HEAD", "HEAD:sub/a.product", exits=0)


def test_a_link_is_followed_as_it_was():
    write("old/deep/note", "")
    write("old/q.csv", table_text(rates()))
    write("new/deep/note", "")
    write("new/q.csv", table_text(HEAVIER))
    write("a.product", ON_FILE.replace("q.csv", "link/../q.csv"))
    Path("link").symlink_to("old/deep")
    commit()
    Path("link").unlink()
    Path("link").symlink_to("new/deep")
    assert moved_by_the_table("a.product")


def test_the_advice_of_git_is_passed_on(monkeypatch):
    write("a.product", ENDOWMENT)
    commit()
    monkeypatch.setenv("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1")
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", "absent")
    monkeypatch.setenv("GIT_CONFIG_NOSYSTEM", "1")
    said = run("diff", "a.product", exits=2).stderr
    assert "dubious ownership" in said
    assert "safe.directory" in said
