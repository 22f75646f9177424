"""`hetnet reproduce`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from hetnet_agents.cli.options import JsonOption
from hetnet_agents.cli.output import check_output, print_table, progress, say
from hetnet_agents.evaluation.saving import PICTURE_FORMATS, strict_json

FORMAT, FORMAT_VERSION = "hetnet-gym reproduction", 1
NETWORKS, QUICK_NETWORKS = 30, 2


def reproduce(
    output: Annotated[
        Path, Option(metavar="FOLDER", help="Where the figures and the table of claims go.")
    ] = Path("reproduction"),
    networks: Annotated[
        int | None,
        Option(metavar="N", help=f"Test networks for each scenario; {NETWORKS} by default."),
    ] = None,
    pictures: Annotated[str, Option(metavar="TYPE", help="png, pdf or svg.")] = "png",
    quick: Annotated[
        bool, Option("--quick", help="A trial run, too small for its verdicts to count.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Redraw the paper's Figures 2 to 10, and test its claims. Takes a few minutes."""
    from hetnet_gym.toolkit import integer, one_of

    one_of("--pictures", pictures, [suffix[1:] for suffix in PICTURE_FORMATS])
    if networks is None:
        networks = QUICK_NETWORKS if quick else NETWORKS
    integer("--networks", networks, 2)
    if output.exists() and not output.is_dir():
        raise ValueError(f"--output must be a folder, and {output} is a file")
    output.mkdir(parents=True, exist_ok=True)
    check_output(output / "claims.json")

    from hetnet_agents.reproduce.claims import claims_table, measure_claims
    from hetnet_agents.reproduce.figures import FIGURES, save_figures
    from hetnet_agents.reproduce.study import SCENARIOS, run_study
    from hetnet_agents.seeds import TEST_SEED
    from hetnet_gym import __version__
    from hetnet_gym.toolkit import write_text

    with progress("solving networks", networks * len(SCENARIOS)) as advance:
        study = run_study(networks, quick=quick, advance=advance)
    figures = []
    with progress("drawing figures", len(FIGURES)) as advance:
        for path in save_figures(study, output, f".{pictures}"):
            figures.append(path.name)
            advance()

    claims = measure_claims(study)
    table = claims_table(study, claims)
    record = strict_json(
        {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "scenarios": SCENARIOS,
            "seeds": [TEST_SEED + i for i in range(networks)],
            "quick": quick,
            "claims": [asdict(claim) for claim in claims],
            "notes": table.notes,
            "figures": figures,
        }
    )
    write_text(output / "claims.json", record + "\n")
    write_text(output / "claims.md", table.to_markdown())
    if as_json:
        print(record)
    else:
        print_table(claims_table(study, claims, narrow=True))
    say(f"wrote {len(figures)} figures, claims.md and claims.json to {output}")
