"""A model prints as its parameters and its table of transitions."""

import sympy

from qbdlab.symbolic.aliases import Condition
from qbdlab.symbolic.binding import Binding
from qbdlab.symbolic.declaring.declaration import Declaration
from qbdlab.symbolic.display import notation, tables
from qbdlab.symbolic.display.listings import parameter_text


def model_table(binding: Binding) -> tuple[str, tables.Rows]:
    compiled = binding.compiled
    title = f"{compiled.name}\n{parameter_text(dict(binding.parameters)) or 'no parameter given'}"
    title += f"\nstates ({', '.join(compiled.variables)})"
    if binding.has_sizes:
        layout = binding.layout
        title += f"; {layout.order} phases; blocks repeat from level {layout.repeating_level}"
    if not isinstance(compiled.source, Declaration):
        sizes = [[str(k), str(layout.size(k))] for k in range(layout.repeating_level + 1)]
        return title, [["level", "phases"], *sizes]
    rows = [["transition", "rate", "effect", "when"]]
    for rule in compiled.source.transitions:
        effect = ", ".join(f"{old} → {notation.text(new)}" for old, new in rule.to.items())
        when = [] if rule.when == sympy.true else [_condition(rule.when)]
        when += [f"each {index} = {a}..{b}" for index, (a, b) in rule.over.items()]
        rows.append([rule.name, notation.text(rule.rate), effect, ", ".join(when)])
    return title, rows


def _condition(condition: Condition, nested: bool = False) -> str:
    if isinstance(condition, sympy.Not) and not condition.args[0].is_Atom:
        return _condition(condition.to_nnf(simplify=False), nested)
    if isinstance(condition, sympy.And | sympy.Or):
        word = " and " if isinstance(condition, sympy.And) else " or "
        joined = word.join(sorted(_condition(each, True) for each in condition.args))
        return f"({joined})" if nested else joined
    if isinstance(condition, sympy.Rel):
        sign = {"==": "=", "!=": "≠", ">=": "≥", "<=": "≤"}.get(condition.rel_op, condition.rel_op)
        return f"{notation.text(condition.lhs)} {sign} {notation.text(condition.rhs)}"
    return notation.text(condition)
