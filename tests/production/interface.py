"""The public Python names and the command line's flags, as data. As a script, it prints them.

It uses only what the first release has, so that it can describe that one too.
"""

import inspect
import json

from typer.main import get_command

import covarisk
from covarisk_service.cli import app


def parameters(function):
    """Each one's name, whether it may go by position, and whether it is required."""
    return [
        [name, one.kind is one.POSITIONAL_OR_KEYWORD, one.default is one.empty]
        for name, one in inspect.signature(function).parameters.items()
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    ]


def attributes(kind):
    """A model's fields, or else the attributes that our own classes give it."""
    ours = [vars(base) for base in kind.__mro__ if base.__module__.startswith("covarisk")]
    names = getattr(kind, "model_fields", None) or {name for members in ours for name in members}
    return sorted(name for name in names if not name.startswith("_"))


def flags(command, path="covarisk"):
    found = {
        path: sorted(
            flag for one in command.params for flag in (*one.opts, *one.secondary_opts) if flag[0] == "-"
        )
    }
    for name, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{path} {name}")
    return found


def interface():
    public = {name: getattr(covarisk, name) for name in covarisk.__all__}
    return {
        "functions": {name: parameters(one) for name, one in public.items() if inspect.isfunction(one)},
        "classes": {name: attributes(one) for name, one in public.items() if inspect.isclass(one)},
        "commands": flags(get_command(app)),
    }


def broken_promises(old, new):
    found = [f"{name} is gone" for part in old for name in old[part].keys() - new[part].keys()]
    for part in "classes", "commands":
        for name in old[part].keys() & new[part].keys():
            found += [f"{name} has lost {one}" for one in set(old[part][name]) - set(new[part][name])]
    for name in old["functions"].keys() & new["functions"].keys():
        before, now = ({one: rest for one, *rest in each["functions"][name]} for each in (old, new))
        found += [f"{name} has lost {one}" for one in before.keys() - now.keys()]
        needed = [one for one, (_, is_required) in now.items() if is_required]
        found += [f"{name} now needs {one}" for one in needed if not (one in before and before[one][1])]
        order, new_order = (
            [one for one, (by_place, _) in each.items() if by_place] for each in (before, now)
        )
        if new_order[: len(order)] != order:
            found.append(f"{name} takes its arguments in another order")
    return sorted(found)


if __name__ == "__main__":
    print(json.dumps(interface()))
