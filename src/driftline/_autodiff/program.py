"""Turns recorded scalar arithmetic (see `trace`) into a list of operations on one block of memory."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np

from driftline._autodiff.replay import run
from driftline._autodiff.trace import Code, Traced, constant, needed
from driftline._simd.lanes import LANES
from driftline.system import Array


class Stack(NamedTuple):
    """Outputs that are given once for each regime, all of the first regime before those of the second."""

    cells: Sequence[Any] | Array
    regimes: int


class Program(NamedTuple):
    """A function from a vector to an array (outputs, subjects). Memory starts with the vector, then the constants.

    A value per subject takes whole SIMD vectors: its address and its room are multiples of `LANES`.
    """

    code: Array  # a row per operation: code, width, and the addresses of the result and three operands
    sources: Array  # the addresses that gathers read from
    constants: Array
    outputs: Array  # a row per output: address, and the step from one subject to the next
    sizes: Array  # of the argument, of the memory, and the number of subjects

    @classmethod
    def record(cls, outputs: Iterable[Any], n_inputs: int, n_subjects: int = 1) -> "Program":
        """The program that computes these traced scalars (or numbers, or stacks of them)."""
        cells, cell_of, regime_of = _unstacked(outputs)
        results, operands = _distinct(cells)
        sums = _running_sums(operands, results)
        absorbed = {product for _, product in sums.values()}
        address: dict[Traced, int] = {}
        code, sources, constants = [], [np.zeros(0, np.int64)], [np.zeros(0)]
        free, n_sources = n_inputs, 0
        for node in (node for node in operands if node not in absorbed):
            if node.code == Code.INPUT and node.width == 1:
                address[node] = node.data[0]
                continue
            if node in sums:
                so_far, product = sums[node]
                address[node] = address[so_far]
                code.append([Code.ADD_PRODUCT, node.width, address[node], *map(address.get, operands[product]), 0])
                continue
            before, after = (-free % LANES, -node.width % LANES) if node.width > 1 else (0, 0)
            address[node], read = free + before, [address[operand] for operand in operands[node]]
            free += before + node.width + after
            if node.code == Code.CONSTANT:
                constants += [np.zeros(before), node.data, np.zeros(after)]
            elif node.code in (Code.INPUT, Code.GATHER):
                sources.append(node.data if node.code == Code.INPUT else _gathered(node, read))
                code.append([Code.GATHER, node.width, address[node], n_sources, 0, 0])
                n_sources += node.width
            else:
                code.append([node.code, node.width, address[node], *(read * 3)[:3]])
        first, width = np.array([[address[node], node.width] for node in results], np.int64).reshape(-1, 2)[cell_of].T
        return cls(
            np.array(code, np.int64).reshape(-1, 6),
            np.concatenate(sources),
            np.concatenate(constants),
            np.column_stack([first + regime_of * n_subjects % width, width > 1]),
            np.array([n_inputs, free, n_subjects], np.int64),
        )

    def among(self, subjects: Array) -> "Program":
        """The program with a column of outputs for each of these subjects, which may repeat."""
        if np.array_equal(subjects, np.arange(self.sizes[2])):
            return self
        own, width, outputs = self.outputs[:, 1] == 1, len(subjects), self.outputs.copy()
        sources = (outputs[own, :1] + subjects).ravel()
        outputs[own, 0] = self.sizes[1] + width * np.arange(own.sum())
        gather = [Code.GATHER, len(sources), self.sizes[1], len(self.sources), 0, 0]
        sizes = np.array([self.sizes[0], self.sizes[1] + len(sources), width])
        return Program(np.vstack([self.code, gather]), np.append(self.sources, sources), self.constants, outputs, sizes)

    def __call__(self, x: Array) -> Array:
        return run(np.ascontiguousarray(x, float), *self)[0]


def _unstacked(outputs: Iterable[Any]) -> tuple[list[Traced], Array, Array]:
    """The scalars; and for each output, which of them it is and in which regime."""
    cells: list[Any] = []
    cell_of, regime_of = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for is_stack, alike in groupby(outputs, lambda output: isinstance(output, Stack)):
        for own, regimes in alike if is_stack else [Stack(list(alike), 1)]:
            cell_of.append(np.tile(len(cells) + np.arange(len(own)), regimes))
            regime_of.append(np.repeat(np.arange(regimes), len(own)))
            cells.extend(own)
    number = cache(constant)  # most cells of a large system are 0
    traced = [number(cell) if isinstance(cell, float) else constant(cell) for cell in cells]
    return traced, np.concatenate(cell_of), np.concatenate(regime_of)


def _distinct(results: list[Traced]) -> tuple[list[Traced], dict[Traced, list[Traced]]]:
    """The results, and each node that they need with its operands, in order. What was traced twice is there once."""
    known: dict[tuple[Any, ...], Traced] = {}
    same: dict[Traced, Traced] = {}
    operands = {}
    for node in sorted(needed(results), key=lambda node: (node.code != Code.CONSTANT, node.serial)):
        read = [same[operand] for operand in node.operands]
        order = frozenset if node.code in (Code.ADD, Code.MULTIPLY) else tuple
        key = node.code, order(read), None if node.data is None else node.data.tobytes()
        same[node] = known.setdefault(key, node)
        if same[node] is node:
            operands[node] = read
    return [same[node] for node in results], operands


def _running_sums(operands: dict[Traced, list[Traced]], results: list[Traced]) -> dict[Traced, list[Traced]]:
    """The additions of a product to a sum so far, where nothing else reads either. They can be done in place."""
    uses = Counter(chain(results, *operands.values()))
    return {
        node: read
        for node, read in operands.items()
        if node.code == Code.ADD
        and read[0].code in (Code.ADD, Code.MULTIPLY)
        and read[1].code == Code.MULTIPLY
        and uses[read[0]] == uses[read[1]] == 1
    }


def _gathered(node: Traced, addresses: list[int]) -> Array:
    widths = np.array([operand.width for operand in node.operands])
    return np.array(addresses)[node.data] + np.arange(node.width) % widths[node.data]
