"""Each role may do all that the ones before it may."""

from typing import Literal, get_args

from heatloop_edge.protocol.base import Report

Role = Literal["viewer", "operator", "engineer"]
ROLES: tuple[Role, ...] = get_args(Role)


class Identity(Report):
    user: str
    role: Role

    def may_act_as(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)


def lesser(one: Role, other: Role) -> Role:
    return min(one, other, key=ROLES.index)
