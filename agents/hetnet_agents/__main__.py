"""`python -m hetnet_agents` is the `hetnet` command."""

from hetnet_agents.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
