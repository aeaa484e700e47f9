"""Feed-forward networks, rebuilt from descriptions. Pooling units are neurons, as in the paper."""

from typing import Self

import numpy as np

Targets = list[np.ndarray]  # for each neuron, the neurons that it reaches


class Layers:
    """A network under construction, on square inputs. `top` is its last layer, as an array of ids."""

    def __init__(self, channels: int, side: int) -> None:
        self.fanout: list[Targets] = []
        self.top = self._new_layer(channels, side)

    def _new_layer(self, channels: int, side: int) -> np.ndarray:
        first, count = len(self.fanout), channels * side * side
        self.fanout += [[] for _ in range(count)]
        return np.arange(first, first + count, dtype=np.uint32).reshape(channels, side, side)

    def _feed_top(self, source: np.ndarray, kernel: int, stride: int, pad: int, groups: int) -> None:
        starts = np.arange(self.top.shape[1]) * stride - pad
        covering = [(starts <= at) & (at < starts + kernel) for at in range(source.shape[1])]
        for sources, targets in zip(np.split(source, groups), np.split(self.top, groups)):
            for y, rows in enumerate(covering):
                band = targets[:, rows]
                for x, columns in enumerate(covering):
                    reached = band[:, :, columns].ravel()
                    for neuron in sources[:, y, x]:
                        self.fanout[neuron].append(reached)

    def conv(self, channels: int, kernel: int = 3, stride: int = 1, pad: int = 1, groups: int = 1) -> Self:
        source = self.top
        self.top = self._new_layer(channels, (source.shape[1] + 2 * pad - kernel) // stride + 1)
        self._feed_top(source, kernel, stride, pad, groups)
        return self

    def pool(self, kernel: int = 2) -> Self:
        return self.conv(len(self.top), kernel, 2, 0, groups=len(self.top))

    def dense(self, width: int) -> Self:
        return self.conv(width, self.top.shape[1], pad=0)

    def residual_block(self, channels: int, stride: int = 1) -> Self:
        """Two convolutions and a skip: one to one where the shape stays, else a 1×1 convolution."""
        skipped = self.top
        self.conv(channels, stride=stride).conv(channels)
        self._feed_top(skipped, 1, stride, 0, channels if skipped.shape == self.top.shape else 1)
        return self

    def separable(self, channels: int, stride: int = 1) -> Self:
        """A 3×3 convolution of each channel by itself, then a 1×1 convolution."""
        return self.conv(len(self.top), stride=stride, groups=len(self.top)).conv(channels, 1, pad=0)

    def targets(self) -> Targets:
        # Channels at one position share one array, so the largest networks take little memory.
        nothing = np.empty(0, np.uint32)
        return [rows[0] if len(rows) == 1 else np.concatenate([nothing, *rows]) for rows in self.fanout]


def lenet() -> Targets:
    net = Layers(3, 32).conv(6, 5, pad=2).pool().conv(16, 5, pad=0).pool()
    return net.dense(120).dense(84).dense(10).targets()


def cnn(widths: tuple[int, ...] = (32, 48, 64), hidden: int = 256, side: int = 32) -> Targets:
    """Two convolutions and a pooling for each width, then two dense layers."""
    net = Layers(3, side)
    for width in widths:
        net.conv(width).conv(width).pool()
    return net.dense(hidden).dense(10).targets()


def alexnet() -> Targets:
    """The input's side and the last hidden layer are cut to give the paper's counts."""
    net = Layers(3, 130).conv(64, 11, stride=4, pad=0).pool(3).conv(192, 5, pad=2).pool(3)
    return net.conv(384).conv(256).conv(256).pool(3).dense(4096).dense(2048).dense(10).targets()


def vgg11() -> Targets:
    net = Layers(3, 32).conv(64).pool().conv(128).pool().conv(256).conv(256).pool()
    net.conv(512).conv(512).pool().conv(512).conv(512).pool()
    return net.dense(4096).dense(4096).dense(10).targets()


def residual() -> Targets:
    net = Layers(3, 20).conv(8).residual_block(8).residual_block(16, stride=2).residual_block(16)
    return net.pool().dense(10).targets()


def depthwise() -> Targets:
    net = Layers(3, 24).conv(16, stride=2).separable(32).separable(64, stride=2).separable(64)
    return net.pool().pool().dense(10).targets()


def pruned(targets: Targets, keep: float, seed: int = 2) -> Targets:
    """Drop synapses at random, so that no two neurons share a target set. Pooling stays whole."""
    generator = np.random.default_rng(seed)
    return [row[generator.random(len(row)) < keep] if len(row) > 1 else row for row in targets]
