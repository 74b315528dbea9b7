"""Finding the folders that --data stands for."""

from dataclasses import dataclass
from pathlib import Path

from boxnet.errors import BoxnetError
from boxnet.wire import folders
from boxnet.wire.description import Description
from boxnet.wire.network import Role


@dataclass(frozen=True)
class Places:
    root: Path | None
    members: dict[Role, Path]  # the tracker first, so that boxes can renew as soon as they must

    @classmethod
    def at(cls, data: Path) -> "Places":
        data = data.expanduser()
        roots = [each for each in (data, data / "root") if (each / folders.ROOT_KEY).exists()]
        found = [data] if (data / folders.MEMBER).exists() else [data / "tracker", data / "server"]
        members = {_role_of(each): each for each in found if (each / folders.MEMBER).exists()}
        if not roots and not members:
            raise BoxnetError(
                f"{data} holds no keys. Give --data the folder that `boxnet init` made, or one "
                "of its subfolders."
            )
        return cls(roots[0] if roots else None, members)

    @property
    def all(self) -> list[Path]:
        return [*filter(None, [self.root]), *self.members.values()]

    def newest(self) -> Description:
        newest, *others = map(folders.load_description, self.all)
        for folder, other in zip(self.all[1:], others, strict=True):
            if other.fingerprint != newest.fingerprint:
                raise BoxnetError(f"{self.all[0]} and {folder} are of different networks.")
            if newest.is_followed_by(other):
                newest = other
        return newest


def _role_of(folder: Path) -> Role:
    name = folders.load_member(folder).role
    if name.upper() not in Role.__members__:
        raise BoxnetError(f"{folder / folders.MEMBER} names no known role. Restore it.")
    return Role[name.upper()]
