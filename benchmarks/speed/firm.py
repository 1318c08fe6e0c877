"""A firm's night and its close, and the main job, side by side with the first release."""

import json
import os
import resource
import shutil
import subprocess
import sys

import numpy as np

from benchmarks.common import PEERS, RESULTS, ROOT, row, timed
from benchmarks.peers import release
from covarisk import Market, Portfolio, price

STAGES = PEERS / "stages.py"
TIMED_DESKS = 2  # the release takes minutes over the firm, so its time for these is scaled up


def stage(source, *arguments, repeats=1, threads=2):
    return release.run(source, STAGES, repeats, *arguments, COVARISK_THREADS=threads)


def written(desks, names, positions):
    folder = RESULTS / f"firm-{desks}-{names}-{positions}"
    if not folder.exists():
        sizes = f"--desks={desks}", f"--names={names}", f"--positions={positions}"
        subprocess.run([sys.executable, ROOT / "benchmarks/speed/make_firm.py", folder, *sizes], check=True)
    return folder


def emptied(folder):
    shutil.rmtree(folder, ignore_errors=True)
    return folder


def stored_bytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def ratio_row(what, ours, theirs, target, unit="s"):
    measured = f"{ours:.3g} {unit} against {theirs:.3g} {unit}: {theirs / ours:.1f}×"
    row(what, measured, f"≥ {target}×", theirs / ours >= target)


def main(sizes=(20, 1000, 50_000), close_target=10, whole=True):
    """Unless `whole`, the release sees only the timed desks, and its close counts as their marking alone."""
    firm, old = written(*sizes), release.tree()
    desks, our_store = [f"desk-{k + 1:02}" for k in range(sizes[0])], firm / "ours"
    peers, old_store = (desks, firm / "release") if whole else (desks[:TIMED_DESKS], firm / "sample")
    sample = stage(old, "trained", firm, emptied(firm / "sample"), *desks[:TIMED_DESKS])
    if untrained := [desk for desk in peers if not (old_store / desk / "manifest.json").exists()]:
        stage(old, "trained", firm, old_store, *untrained)

    night, scale = stage(ROOT, "trained", firm, emptied(our_store), *desks), len(desks) / len(peers)
    assert all(night["passed"])
    ratio_row("Training", night["seconds"], sample["seconds"] * len(desks) / TIMED_DESKS, 10)
    ratio_row("Artifacts", stored_bytes(our_store) / 1e6, scale * stored_bytes(old_store) / 1e6, 20, "MB")

    before, close = (
        stage(old, "closed", firm, old_store, *peers),
        stage(ROOT, "closed", firm, our_store, *desks),
    )
    theirs = scale * before["seconds" if whole else "marking"]
    ratio_row("The close, to the matrix", close["seconds"], theirs, close_target)
    row("Of which marking", f"{close['marking']:.1f} s against {scale * before['marking']:.1f} s")
    row(f"Scenarios, the release's for {len(peers)} desks", f"{close['scenarios']} and {before['scenarios']}")
    peaks = close["peak_bytes"] / 1e9, before["peak_bytes"] / 1e9
    row("Peak memory, likewise", "{:.2f} GB and {:.2f} GB".format(*peaks), "< 2 GB", peaks[0] < 2)
    values, errors = (
        [np.array(answer[name])[: len(peers), : len(peers)] for answer in (close, before)]
        for name in ("covar", "standard_error")
    )
    gaps = np.subtract(*values) / np.hypot(*errors)
    row("The two matrices differ by", f"{np.sqrt(np.mean(gaps**2)):.2f} standard errors, root mean square")

    served = stage(ROOT, "closed", firm, old_store, *desks[:TIMED_DESKS])
    row(f"The release's models of {TIMED_DESKS} desks", f"serve with {served['refitted']} refits")
    for name, both, alone in (
        ("training", night, stage(ROOT, "trained", firm, emptied(firm / "alone"), *desks, threads=1)),
        ("the close", close, stage(ROOT, "closed", firm, our_store, *desks, threads=1)),
    ):
        ratio_row(f"Two cores against one, {name}", both["seconds"], alone["seconds"], 1.7)


def sampled():
    main(whole=False)


def small():
    main((8, 200, 8000), close_target=5)


def sealed():
    """`covarisk close` on the firm's files, in a new install: nothing is trained or stored beforehand."""
    firm = written(20, 1000, 50_000)
    folder, desks = emptied(firm / "folder"), [path.stem for path in sorted(firm.glob("desk-??.json"))]
    (folder / "positions").mkdir(parents=True)
    shutil.copy(firm / "market.json", folder)
    for desk in desks:
        shutil.copy(firm / f"{desk}.json", folder / "positions")
    (folder / "close.toml").write_text(f"[groups]\nfirm = {json.dumps(desks)}")
    command = [sys.executable, "-m", "covarisk_service", "close", folder, "--json"]
    environment = os.environ | {"COVARISK_HOME": str(emptied(firm / "home"))}
    ended, seconds = timed(subprocess.run, command, env=environment, capture_output=True, check=True)
    (matrix,) = json.loads(ended.stdout)["matrices"]
    error = np.sqrt(np.mean(np.divide(matrix["standard_error"], matrix["covar"]) ** 2))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6  # of any child so far
    measured = f"{seconds:.0f} s, {peak:.1f} GB, a matrix to {error:.2%}"
    row("From the firm's files to a sealed close", measured, "≤ 900 s", seconds <= 900)


def main_job():
    jobs = {
        f"The {case} books, `{pricing}`": ("main_job", case, pricing)
        for case in ("paper", "dealers")
        for pricing in ("auto", "simulate")
    }
    examples = ROOT / "examples"
    books = "--portfolio", examples / "schwab.csv", "--given", examples / "ibkr.csv"
    prices = sorted(examples.glob("prices/*.csv"))
    jobs["The README's `covarisk run`"] = "command", "run", *books, "--prices", *prices, "--seed", 1
    for name, job in jobs.items():
        ours, theirs = (stage(source, *job, repeats=3)["seconds"] for source in (ROOT, release.tree()))
        ratio_row(name, ours, theirs, 1)


def marks(count=2000):
    """A broker's file of Americans, whose marks give their vols."""
    firm = written(1, 200, 2 * count)
    market, held = Market.parse(json.loads((firm / "market.json").read_text())), firm / "desk-01.json"
    options = [one for one in json.loads(held.read_text())["positions"] if one["type"] == "american"][:count]
    values = price(market, Portfolio.parse({"positions": options})).positions
    lines = [
        f"{one['underlying']},american,{one['option']},{one['strike']},{one['expiry']},{one['quantity']},"
        f"{value.unit_value:.2f}"
        for one, value in zip(options, values, strict=True)
    ]
    (firm / "marked.csv").write_text(
        "\n".join(["underlying,type,option,strike,expiry,quantity,mark", *lines])
    )
    job = "uploaded", firm / "market.json", firm / "marked.csv"
    ours, theirs = (stage(source, *job)["upload_seconds"] for source in (ROOT, release.tree()))
    ratio_row(f"Uploading {count:,} marked options", ours, theirs, 10)
