import asyncio

from app.service.lookups import Lookup


def test_keys_share_a_query_but_never_one_that_has_begun():
    asked, stored = [], {"a": 1, "b": 2}

    async def main():
        begun, resume = asyncio.Event(), asyncio.Event()

        async def find_all(keys):
            asked.append(sorted(keys))
            found = dict(stored)
            begun.set()
            await resume.wait()
            return found

        look_up = Lookup(find_all)
        gone, *first = [asyncio.create_task(look_up(key)) for key in "aab"]
        await begun.wait()
        gone.cancel()
        del stored["a"]
        second = [asyncio.create_task(look_up(key)) for key in "ab"]
        await asyncio.sleep(0)
        resume.set()
        return await asyncio.gather(*first, *second)

    assert asyncio.run(main()) == [1, 2, None, 2] and asked == [["a", "b"]] * 2
