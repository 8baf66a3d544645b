"""The commands that are on their way to a board: go-back-N, with the board's queue as window."""

from collections import deque

from rbpf.spec.link import SEQUENCE, WINDOW, Command, Status, command_frame


def advance(count: int, wrapped: int, most: int) -> int:
    """How far a counter that wraps after `most` is ahead of `count`."""
    return (wrapped - count) & most


class CommandWindow:
    """Gives the bytes to send, and does no input or output itself.

    The line keeps its order. So when a status echoes a poll's token, whatever was sent before the
    poll and has not been accepted was lost, and everything from there on is sent again.
    """

    def __init__(self, status: Status) -> None:
        self._taken = status.taken
        self._sent = self._taken + advance(self._taken, status.expected, SEQUENCE.most)
        self._unaccepted: deque[bytes] = deque()
        self._token = status.token
        self._sent_before_poll: int | None = None
        self._errors = (status.bad_frames, status.dropped)
        self.resent = 0

    @property
    def waiting(self) -> int:
        """The commands that the core has yet to take."""
        return self._sent - self._taken

    @property
    def full(self) -> bool:
        return self.waiting >= WINDOW

    @property
    def _accepted(self) -> int:
        return self._sent - len(self._unaccepted)

    @property
    def progress(self) -> int:
        """Rises whenever the board accepts or takes a command."""
        return self._accepted + self._taken

    def add(self, command: Command, body: bytes) -> bytes:
        self._unaccepted.append(command_frame(command, self._sent, body))
        self._sent += 1
        return self._unaccepted[-1]

    def poll(self) -> bytes:
        """A poll repeats its token until it is answered, however slow the answer."""
        if self._sent_before_poll is None:
            self._token = self._token + 1 & SEQUENCE.most
            self._sent_before_poll = self._sent
        return command_frame(Command.POLL, self._token)

    def explains(self, status: Status) -> bool:
        """False if the board reports commands that were never sent from here."""
        return (
            advance(self._accepted, status.expected, SEQUENCE.most) <= len(self._unaccepted)
            and advance(self._taken, status.taken, SEQUENCE.most) <= self.waiting
        )

    def update(self, status: Status) -> bytes:
        """The answer to a status that `explains` accepts."""
        for _ in range(advance(self._accepted, status.expected, SEQUENCE.most)):
            self._unaccepted.popleft()
        self._taken += advance(self._taken, status.taken, SEQUENCE.most)
        before, self._errors = self._errors, (status.bad_frames, status.dropped)
        if self._sent_before_poll is None:
            return self.poll() if self._unaccepted and self._errors != before else b""
        if status.token != self._token:
            return b""
        lost, self._sent_before_poll = self._accepted < self._sent_before_poll, None
        if not lost:
            return b""
        self.resent += len(self._unaccepted)
        return b"".join(self._unaccepted) + self.poll()
