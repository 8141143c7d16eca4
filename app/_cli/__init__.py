"""The command line: one subcommand for each verb.

To add a verb, list it in COMMANDS and write a module of that name here, such as:

    '''One line for --help.'''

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

COMMANDS = {
    "solve": "_wave.command",
    "spectrum": "_spectrum.command",
    "sweep": "_studies.sweep.command",
    "refine": "_studies.refine.command",
    "transient": "_time.transient.command",
    "diversity": "_time.diversity.command",
    "simulate": "_stochastic.simulate.command",
    "fixation": "_stochastic.fixation.command",
    "validate": "_stochastic.validate.command",
    "paper": "_paper.command",
    "show": "_files.saved.show_command",
    "plot": "_files.saved.plot_command",
}
