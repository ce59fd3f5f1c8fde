"""The folder of programs that an import makes."""


class Programs:
    """One serves all nodes' files."""

    def __init__(self, *, has_folder: bool = False, is_cluster: bool = False) -> None:
        self.has_folder, self.is_cluster = has_folder, is_cluster
        self.files: dict[str, bytes] = {}
