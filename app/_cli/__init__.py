"""The command line: the parser, shared options and reporting. Each subcommand lies beside its verb.

A module whose name ends in `command` is a subcommand:

    '''One line for --help.'''

    NAME = "verb"

    def add_arguments(parser: ArgumentParser) -> None:
        options.add_model(parser)
        options.add_target(parser)
        options.add_outputs(parser)

    def run(args: Namespace) -> None:
        model = options.model(args)
        report(args, lambda: tunedwaves.verb(model, **options.given(args, *options.TARGETS)))

`run` is called on every rank, and may return an exit status. It raises InputError or ConvergenceError
and leaves the message to `main`. Every module is imported for --help, so none may import anything heavy.
"""
