"""The one clock of all benchmarks. It imports nothing that a peer's environment might lack."""

import time


def fastest(function, seconds=1.0, at_least=3):
    """The shortest of the calls that fit in so many seconds, after one call to warm up."""
    return fastest_of_each([function], seconds, at_least)[0]


def fastest_of_each(functions, seconds=1.0, at_least=3):
    """The same for several, which take turns so that a busy host slows them alike."""
    for function in functions:
        function()
    times, end = [[] for _ in functions], time.perf_counter() + seconds
    while len(times[0]) < at_least or time.perf_counter() < end:
        for function, own in zip(functions, times, strict=True):
            start = time.perf_counter()
            function()
            own.append(time.perf_counter() - start)
    return [min(own) for own in times]
