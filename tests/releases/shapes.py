"""What a program may rely on in an answer, as a set of facts that a later release must keep."""

from prometheus_client.parser import text_string_to_metric_families

_KINDS = {bool: "boolean", int: "number", float: "number", str: "string"}


def shape(value, path=""):
    """The keys of a JSON value at every depth, and the kinds of values that are not null."""
    if isinstance(value, dict):
        inner = (shape(each, f"{path}.{key}") for key, each in value.items())
    elif isinstance(value, list):
        inner = (shape(each, f"{path}[]") for each in value)
    else:
        return {path} if value is None else {path, f"{path}: {_KINDS[type(value)]}"}
    return {path, f"{path}: {type(value).__name__}"}.union(*inner)


def series(text, path):
    """The name, type and labels of each Prometheus series."""
    return {
        f"{path} {sample.name} {family.type} {sorted(sample.labels.items())}"
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.name.startswith(("boxnet_", "process_"))
    }
