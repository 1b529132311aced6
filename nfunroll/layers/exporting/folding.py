"""A shorter program. On a small radar its time goes to the calls, and not to the arithmetic."""

from typing import Any

from torch import Tensor
from torch.fx import GraphModule, Node, map_arg


def folded(traced: GraphModule) -> GraphModule:
    """Fold a graph's constants: compute once, and store, what depends on no argument."""
    graph = traced.graph
    if any(map(_writes_in_place, graph.nodes)):
        return traced  # what it wrote to a stored value would carry over to the next call
    graph.eliminate_dead_code()
    for node, value in reversed(_constants(traced).items()):
        # A program's file does not keep every layout, so a view is taken anew from its source.
        is_storable = isinstance(value, Tensor) and value.is_contiguous()
        if node.users and node.op == "call_function" and is_storable:
            traced.register_buffer(f"folded_{node.name}", value.clone())
            with graph.inserting_before(node):
                node.replace_all_uses_with(graph.get_attr(f"folded_{node.name}"))
        if not node.users:
            graph.erase_node(node)
    traced.recompile()
    return traced


def _constants(traced: GraphModule) -> dict[Node, Any]:
    known: dict[Node, Any] = {}
    for node in traced.graph.nodes:
        is_pure_call = node.op == "call_function" and not node.is_impure()
        if node.op == "get_attr":
            known[node] = getattr(traced, node.target)
        elif is_pure_call and all(source in known for source in node.all_input_nodes):
            arguments, keywords = map_arg((node.args, node.kwargs), known.get)
            known[node] = node.target(*arguments, **keywords)
    return known


def _writes_in_place(node: Node) -> bool:
    schema = getattr(node.target, "_schema", None)
    return schema is not None and schema.is_mutable
