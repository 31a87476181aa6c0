"""The sending side of the two ISO 11783-3 transport protocols."""

from __future__ import annotations

Pdu = tuple[int, bytes]
"""A PDU format and its eight data bytes."""

TP_CONTROL, TP_DATA, ETP_CONTROL, ETP_DATA = 0xEC, 0xEB, 0xC8, 0xC7

_PROCESS_DATA_PGN = b"\x00\xcb\x00"
_MOST_TP_BYTES = 1785
_WINDOW = 16


class Upload:
    """One long process-data message on its way to the task controller."""

    def __init__(self, message: bytes) -> None:
        self._size = len(message)
        self._packets = [message[at : at + 7].ljust(7, b"\xff") for at in range(0, self._size, 7)]
        self._extended = self._size > _MOST_TP_BYTES

    def request(self) -> Pdu:
        """The request to send."""
        if self._extended:
            return ETP_CONTROL, b"\x14" + self._size.to_bytes(4, "little") + _PROCESS_DATA_PGN
        head = b"\x10" + self._size.to_bytes(2, "little") + bytes([len(self._packets), _WINDOW])
        return TP_CONTROL, head + _PROCESS_DATA_PGN

    def answer(self, pdu_format: int, data: bytes) -> list[Pdu]:
        """The packets that a clear-to-send asks for. Any other frame gets none."""
        clear_to_send = (ETP_CONTROL, 0x15) if self._extended else (TP_CONTROL, 0x11)
        if (pdu_format, data[0]) != clear_to_send or data[5:] != _PROCESS_DATA_PGN:
            return []
        sent = (int.from_bytes(data[2:5], "little") if self._extended else data[2]) - 1
        window = self._packets[sent:][: min(data[1], _WINDOW)] if sent >= 0 else []
        if not self._extended:
            return [(TP_DATA, bytes([n]) + packet) for n, packet in enumerate(window, sent + 1)]
        offset = bytes([0x16, len(window)]) + sent.to_bytes(3, "little", signed=True)
        packets = [(ETP_DATA, bytes([n]) + packet) for n, packet in enumerate(window, 1)]
        return [(ETP_CONTROL, offset + _PROCESS_DATA_PGN), *packets] if window else []
