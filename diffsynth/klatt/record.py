"""Dataclasses of tensors that PyTorch's tools can see inside."""

from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any, Self

from torch import Tensor
from torch.utils import _pytree as pytree


class TensorRecord(tuple[Any, ...]):
    """The base of a ``@dataclass(frozen=True, eq=False)`` whose tensors lead with the batch.

    It is a pytree, for ``torch.func`` and ``torch.export``, in which a field that is None holds
    no leaf. It is also a named tuple of its fields, since ``DataParallel`` splits and gathers
    only tensors and Python's own containers.
    """

    def __init_subclass__(cls) -> None:
        name = f"{cls.__module__}.{cls.__qualname__}"
        pytree.register_pytree_node(
            cls,
            lambda record: (list((held := _held(record)).values()), list(held)),
            cls._from_leaves,
            flatten_with_keys_fn=_with_keys,
            serialized_type_name=name,
        )

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        return tuple.__new__(cls, ())

    def __iter__(self) -> Iterator[Any]:
        return iter(self._asdict().values())

    def __len__(self) -> int:
        return len(self._fields)

    def __getitem__(self, index: Any) -> Any:
        raise TypeError(f"a {type(self).__name__} cannot be indexed; index the tensors in it")

    __eq__, __ne__, __hash__ = object.__eq__, object.__ne__, object.__hash__

    def pin_memory(self) -> Self:
        """A copy in page-locked memory: what ``DataLoader(pin_memory=True)`` calls."""
        # Pinning copies, and refuses to copy into a tensor that is expanded.
        return pytree.tree_map_only(Tensor, lambda value: value.contiguous().pin_memory(), self)

    @property
    def _fields(self) -> tuple[str, ...]:
        return tuple(field.name for field in fields(self))  # type: ignore[arg-type]

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields}

    @classmethod
    def _make(cls, values: Iterable[Any]) -> Self:
        return cls(*values)

    @classmethod
    def _from_leaves(cls, values: Iterable[Any], names: list[str]) -> Self:
        """Unchecked, since a transform may put anything in a tensor's place."""
        record = cls.__new__(cls)
        for name, value in (
            dict.fromkeys(record._fields) | dict(zip(names, values, strict=True))
        ).items():
            object.__setattr__(record, name, value)
        return record


def _held(record: TensorRecord) -> dict[str, Any]:
    return {name: value for name, value in record._asdict().items() if value is not None}


def _with_keys(record: TensorRecord) -> tuple[list[tuple[Any, Any]], list[str]]:
    held = _held(record)
    return [(pytree.GetAttrKey(name), value) for name, value in held.items()], list(held)
