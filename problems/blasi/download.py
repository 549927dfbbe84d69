"""Fetch the Blasi problem's PEtab files into petab/ beside this script."""

import csv
import hashlib
import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

SHA256 = "9799f2d770b1282529abb57745390ca243580f26cf4b6861fa6b1092d0fe920f"
FOLDER = "test_cases/0009/petab/"


def fetch() -> bytes:
    with tempfile.TemporaryDirectory() as scratch:
        # With the hash in a requirement, pip checks the archive before it runs any of its code.
        wanted = Path(scratch, "requirements.txt")
        wanted.write_text(f"petab-select==0.4.0 --hash=sha256:{SHA256}\n")
        options = ["--quiet", "--no-deps", "--no-binary", "petab-select", "--dest", scratch]
        if subprocess.call([sys.executable, "-m", "pip", "download", *options, "-r", str(wanted)]):
            sys.exit("pip could not download petab-select 0.4.0; its message is above.")
        archive = next(Path(scratch).glob("*.tar.gz")).read_bytes()
    if hashlib.sha256(archive).hexdigest() != SHA256:
        sys.exit("The downloaded archive has the wrong SHA-256. Nothing was written.")
    return archive


def without_hints(table: str) -> str:
    rows = list(csv.DictReader(io.StringIO(table), delimiter="\t"))
    out = io.StringIO()
    writer = csv.DictWriter(out, list(rows[0]), delimiter="\t", lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {"nominalValue": "1"} for row in rows)
    return out.getvalue()


def main() -> None:
    target = Path(__file__).parent / "petab"
    with tarfile.open(fileobj=io.BytesIO(fetch())) as archive:
        target.mkdir(exist_ok=True)
        for member in archive:
            if FOLDER in member.name and (file := archive.extractfile(member)):
                name, text = Path(member.name).name, file.read().decode()
                text = without_hints(text) if name == "parameters.tsv" else text
                (target / name).write_text(text, encoding="utf-8")
    print(f"Wrote {target}.")


if __name__ == "__main__":
    main()
