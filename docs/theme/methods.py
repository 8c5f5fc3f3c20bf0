"""Lets the API reference show what Shift-Tab shows, where that is settled only when the package is imported."""

import griffe

from driftline.models.keywords import documented


class CompletedDocstrings(griffe.Extension):
    """Fills in the help on the keywords that the constructors share."""

    def on_package(self, *, pkg, **_):
        for owner in classes(pkg):
            if owner.docstring is not None and "{shared}" in owner.docstring.value:
                owner.docstring.value = documented(owner.docstring.value)


class AssignedMethods(griffe.Extension):
    """Shows ``residuals = predictions.residuals``, in a class body, as the method that it is."""

    def on_package(self, *, pkg, **_):
        for owner in classes(pkg):
            for name, member in list(owner.members.items()):
                if (function := assigned_function(member)) is not None:
                    parameters = griffe.Parameters(griffe.Parameter("self"), *list(function.parameters)[1:])
                    method = griffe.Function(name, parameters=parameters, lineno=member.lineno)
                    method.docstring = function.docstring
                    owner.set_member(name, method)


def classes(module):
    for member in module.members.values():
        if isinstance(member, griffe.Module):
            yield from classes(member)
        elif isinstance(member, griffe.Class):
            yield member


def assigned_function(member):
    """The function in ``name = module.function`` or ``name = wrapper(module.function)``, if it is one of those."""
    value = member.value if isinstance(member, griffe.Attribute) else None
    if isinstance(value, griffe.ExprCall) and len(value.arguments) == 1:
        value = value.arguments[0]
    if not isinstance(value, griffe.ExprAttribute):
        return None
    module = member.module.imports.get(str(value.first), "")  # not in the class's scope, where `phase` is the method
    if not module.startswith("driftline."):
        return None
    target = member.modules_collection[module].members.get(value.last.name)
    return target if isinstance(target, griffe.Function) else None
