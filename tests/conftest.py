import pytest

from hetnet_agents.cli import main


@pytest.fixture
def hetnet(capsys):
    """Run a command line; give its standard output and its lines of standard error."""

    def run(line, *more, status=0):
        assert main([*line.split(), *map(str, more)]) == status
        out, err = capsys.readouterr()
        return out, [line for line in err.splitlines() if "compiling the" not in line]

    return run
