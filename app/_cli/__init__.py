"""The command line: one subcommand for each verb."""
