"""The work that the compiled loops are handed."""

from typing import NamedTuple

from llbayes.arrays import Array


class Job(NamedTuple):
    """All that the kernel needs, but for the points.

    A row of `blocks` has the four places that divide a block's code; where its `numbers` and `columns` start; and its
    rows. A row of `columns` has where a column starts in `data`, and how far it moves for a sample and for a row.
    """

    code: Array
    numbers: Array
    blocks: Array
    columns: Array
    data: Array
    registers: int

    @property
    def cost(self) -> int:
        """The instructions that one evaluation carries out, counting each once for each row."""
        return int((self.blocks[:, 2] - self.blocks[:, 1]) @ self.blocks[:, 6])
