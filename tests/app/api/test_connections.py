import asyncio

from app.api.connections import _Joining

HEAD = b"HTTP/1.1 200 OK\r\n\r\n"


class Wire:
    def __init__(self):
        self.packets, self.closed = [], False

    def write(self, data):
        assert not self.closed
        self.packets.append(data)

    def close(self):
        self.closed = True

    def is_closing(self):
        return self.closed


def packets(*steps):
    async def run():
        joining = _Joining(wire := Wire())
        for step in steps:
            if step == "wait":
                await asyncio.sleep(0)
            elif step == "close":
                joining.close()
            else:
                joining.write(step)
        return list(wire.packets)

    return asyncio.run(run())


def test_a_head_leaves_with_its_body_and_never_waits_long_for_it():
    assert packets(HEAD, b"a", b"b", "wait", HEAD, b"") == [HEAD + b"a", b"b", HEAD]
    assert packets(HEAD, "wait") == packets(HEAD, "close") == [HEAD]
    assert packets(HEAD + b"whole") == [HEAD + b"whole"]
    assert packets(b"HTTP/1.1 100 Continue\r\n\r\n") == [b"HTTP/1.1 100 Continue\r\n\r\n"]
