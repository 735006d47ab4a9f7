"""The deletion filter (Chinneck and Dravnieks, 1991): see which members a conflict needs."""

from collections.abc import Callable

from purecd_atoms.compiled import Array


def deletion_filter(members: Array, drop: Callable[[Array], Array | None]) -> None:
    """Try the members in this order, more of them at a time for as long as they can go.

    `drop(some)` removes these members if the others still clash, and then returns a mask of those
    that the new certificate leans on. Otherwise it changes nothing, and returns None.
    """
    count = 1
    while members.size:
        some = members[:count]
        if (left := drop(some)) is not None:
            members = members[count:][left[members[count:]]]
            count *= 2
        elif len(some) > 1:
            count = len(some) // 2
        else:  # it is needed, in this conflict and in every part of it
            members = members[1:]
            count = 1
