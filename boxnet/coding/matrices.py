"""Operations on matrices of coefficients: compiled where possible, and in Python otherwise."""

try:
    from boxnet.coding._kernel import row_reduce, weighted_sum
except ImportError:
    from boxnet.coding.field import row_reduce, weighted_sum

__all__ = ["row_reduce", "weighted_sum"]
