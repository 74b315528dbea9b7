"""Seeded values of every wire message, made from the declared types and within their bounds."""

from msgspec import Raw, inspect

_LONGEST = 6  # of lists and strings with no lower bound; enough to vary, and quick
_LETTERS = "ab é日\n😀"


def random_message(declared, random):
    return _value(inspect.type_info(declared), random)


def _value(kind, random):
    match kind:
        case inspect.StructType() | inspect.NamedTupleType() | inspect.DataclassType():
            return kind.cls(*(_value(field.type, random) for field in kind.fields))
        case inspect.BoolType():
            return random.random() < 0.5
        case inspect.IntType():
            lowest = kind.ge or 0
            highest = kind.lt - 1 if kind.lt is not None else kind.le or 2**64 - 1
            between = random.getrandbits(random.randint(1, 64)) % (highest + 1)
            return random.choice([lowest, highest, max(lowest, between)])
        case inspect.BytesType():
            return random.randbytes(_length(kind, random))
        case inspect.StrType():
            return "".join(random.choices(_LETTERS, k=_length(kind, random)))
        case inspect.ListType():
            return [_value(kind.item_type, random) for _ in range(_length(kind, random))]
        case inspect.TupleType():
            return tuple(_value(item, random) for item in kind.item_types)
        case inspect.VarTupleType():
            return tuple(_value(kind.item_type, random) for _ in range(_length(kind, random)))
        case inspect.DictType():
            return {_value(kind.key_type, random): _value(kind.value_type, random)}
        case inspect.FloatType():
            return random.random()
        case inspect.RawType():
            return Raw(b"\x90")
        case inspect.UnionType():
            return _value(random.choice(kind.types), random)
        case inspect.NoneType():
            return None
    raise AssertionError(f"No sample is made of {kind}.")


def _length(kind, random):
    return kind.min_length or random.randint(0, min(_LONGEST, kind.max_length or _LONGEST))
