"""nsobench reproduce"""

from pathlib import Path

import click

from .shared import echo, echo_table


@click.command("reproduce")
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    default="reports/papers",
    show_default=True,
    help="Where claims.parquet, index.html, README.md, data/, figures/ and tables/ go.",
)
def command(out: Path) -> None:
    """Test the four papers' claims, and draw their figures and tables."""
    from nsobench._papers.reproduce import reproduce

    claims = reproduce(out.expanduser(), lambda step: click.echo(f"{step}...", err=True))
    columns = ["paper", "claim", "verdict"]
    echo_table(columns, claims[columns].itertuples(index=False), left=(0, 1, 2))
    echo(f"Report: {click.format_filename(out / 'index.html')}")
