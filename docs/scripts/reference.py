"""What MkDocs cannot read from the source: the arguments of declared values, and the flags."""

import griffe
import typer.main

import seqmodels as sm
from seqmodels.cli.app import build_app


class Signatures(griffe.Extension):
    """Gives each declared value, such as `Limits`, the signature that its fields make."""

    def on_package(self, *, pkg, **_):
        if pkg.name != "seqmodels":
            return
        for name in set(sm.__all__) - {"FittedModel"}:  # only `fit` makes one
            if pkg[name].is_class and "Spec" in (base.name for base in pkg[name].mro()):
                value, described = getattr(sm, name), pkg[name].final_target
                names = sorted(value.model_fields, key=lambda field: field in value.keyword_only)
                listed = [_parameter(value, described, field) for field in names]
                parameters = griffe.Parameters(griffe.Parameter("self"), *listed)
                described.set_member("__init__", griffe.Function("__init__", parameters=parameters))


def _parameter(value, described, name):
    field, kinds = value.model_fields[name], griffe.ParameterKind
    default = field.get_default(call_default_factory=True)
    return griffe.Parameter(
        name,
        annotation=described.all_members[name].annotation,
        kind=kinds.keyword_only if name in value.keyword_only else kinds.positional_or_keyword,
        default=None if field.is_required() else repr(default),
    )


def on_page_markdown(markdown, page, **_):
    """Appends each command's help to the page of commands."""
    if page.file.src_uri != "commands.md":
        return markdown
    for name, command in typer.main.get_command(build_app()).commands.items():
        context = typer.Context(command, info_name=f"seqmodels {name}", terminal_width=88)
        markdown += f"\n## {name}\n\n```text\n{command.get_help(context)}\n```\n"
    return markdown
