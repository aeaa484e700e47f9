"""Small networks in the styles of published architectures."""

import torch
import torch.nn.functional as F
from spikingjelly.activation_based import functional, layer, neuron, surrogate
from torch import nn

from tests.models.modules import Looping, Spike, Threshold


def lif():
    return neuron.LIFNode(step_mode="m")


def pointwise(inputs, outputs):
    return layer.SeqToANNContainer(nn.Conv1d(inputs, outputs, 1), nn.BatchNorm1d(outputs))


class Spikformer(nn.Module):
    """Self-attention over spikes with two heads, a perceptron, and additions of spikes. [T, B, tokens, C]."""

    def __init__(self):
        super().__init__()
        self.weights = nn.ModuleList(nn.Linear(4, 4) for _ in range(7))
        self.embed, self.q, self.k, self.v, self.attention, self.out, self.inner, self.outer = (
            lif() for _ in range(8)
        )
        self.head = nn.Linear(4, 2)

    def forward(self, x):
        x = self.embed(self.weights[0](x))
        q, k, v = (
            node(weights(x)).unflatten(3, (2, 2)).permute(0, 1, 3, 2, 4).contiguous()
            for node, weights in zip((self.q, self.k, self.v), self.weights[1:4], strict=True)
        )
        mixed = ((q @ k.transpose(-2, -1)) * 0.125 @ v).transpose(2, 3).reshape(x.shape)
        x = x + self.out(self.weights[4](self.attention(mixed)))
        x = x + self.outer(self.weights[6](self.inner(self.weights[5](x))))
        return self.head(x.mean(2).mean(0))


class SpikeDrivenTransformer(nn.Module):
    """Attention as masks and sums, with shortcuts between membranes. [T, B, C, tokens]."""

    def __init__(self):
        super().__init__()
        self.weights = nn.ModuleList(pointwise(3, 3) for _ in range(5))
        self.first, self.q, self.k, self.v, self.mask, self.last = (lif() for _ in range(6))

    def forward(self, x):
        stream = self.weights[0](x)
        z = self.first(stream)
        q, k, v = self.q(self.weights[1](z)), self.k(self.weights[2](z)), self.v(self.weights[3](z))
        masked = q.mul(self.mask(k.mul(v).sum(-1, keepdim=True)))
        return self.last((stream + self.weights[4](masked)).mean(-1))


class TokenAttention(nn.Module):
    """QKFormer: the queries of a head add up to one mask for each token. [T, B, C, tokens]."""

    def __init__(self):
        super().__init__()
        self.weights = nn.ModuleList(pointwise(4, 4) for _ in range(3))
        self.q, self.k, self.mask, self.out = (lif() for _ in range(4))

    def forward(self, x):
        q, k = (
            self.q(self.weights[0](x)).unflatten(2, (2, 2)),
            self.k(self.weights[1](x)).unflatten(2, (2, 2)),
        )
        return self.out(self.weights[2]((self.mask(q.sum(3, keepdim=True)) * k).flatten(2, 3)))


class Adaptive(nn.Module):
    """LSNN: sparse recurrence, a threshold that rises with each spike, and a leaky readout. [B, T, N]."""

    def __init__(self):
        super().__init__()
        self.w_in, self.w_rec, self.w_out = (
            nn.Parameter(torch.randn(size)) for size in ((6, 5), (5, 5), (5, 3))
        )
        self.register_buffer("kept", (torch.rand(5, 5) < 0.6).fill_diagonal_(False))
        self.fire = Threshold()

    def forward(self, x):
        v = z = b = x.new_zeros(len(x), 5)
        out = 0
        for step in range(x.shape[1]):
            b = 0.95 * b + 0.05 * z
            bar = 0.1 + 1.8 * b
            v = 0.9 * v + x[:, step] @ self.w_in + z @ (self.w_rec * self.kept) - z * bar
            z = self.fire((v - bar) / bar)
            out = 0.8 * out + z @ self.w_out
        return out


class Step(nn.Module):
    def forward(self, x):
        return Spike.apply(x)


class CurrentBased(nn.Module):
    """SpyTorch: `einsum`, synaptic currents that arrive a step late, and a maximum over time. [B, T, N]."""

    def __init__(self):
        super().__init__()
        self.w1, self.v1, self.w2 = (nn.Parameter(torch.randn(size)) for size in ((6, 5), (5, 5), (5, 3)))
        self.v1.data.fill_diagonal_(0)
        self.fire = Step()

    def forward(self, x):
        syn = mem = out = x.new_zeros(len(x), 5)
        currents, record = torch.einsum("abc,cd->abd", (x, self.w1)), []
        for step in range(x.shape[1]):
            current = currents[:, step] + torch.einsum("ab,bc->ac", (out, self.v1))
            out = self.fire(mem - 1.0)
            syn, mem = 0.8 * syn + current, (0.9 * mem + syn) * (1.0 - out.detach())
            record.append(out)
        return torch.einsum("abc,cd->abd", (torch.stack(record, 1), self.w2))


class SpikeElementWise(nn.Module):
    """SEW ResNet with the IAND connection, and a block that halves the image. [T, B, C, H, W]."""

    def __init__(self):
        super().__init__()
        self.convolutions = nn.ModuleList(layer.Conv2d(2, 2, 2, stride, 1) for stride in (2, 2))
        self.inner, self.skip = layer.Conv2d(2, 2, 3, padding=1, groups=2), layer.Conv2d(2, 2, 1, 2)
        self.stem, self.first, self.second, self.down = (lif() for _ in range(4))
        self.head = nn.Sequential(layer.Flatten(), layer.Linear(8, 2))
        functional.set_step_mode(self, "m")

    def forward(self, x):
        x = self.stem(self.convolutions[0](x))
        x = x * (1 - self.first(self.inner(x)))
        out = self.second(self.convolutions[1](x))
        return self.head(self.down(self.skip(x)) * (1 - out)).mean(0)


class ParallelNeuron(nn.Module):
    def __init__(self, steps):
        super().__init__()
        self.over_time, self.step = nn.Linear(steps, steps), surrogate.ATan()

    def forward(self, x):
        return self.step(torch.addmm(self.over_time.bias[:, None], self.over_time.weight, x.flatten(1))).view(
            x.shape
        )


class Parallel(nn.Module):
    """Parallel spiking neurons, on an image that is encoded once and then repeated. [B, C, H, W]."""

    def __init__(self):
        super().__init__()
        self.encode, self.first, self.second = nn.Conv2d(1, 2, 2), ParallelNeuron(3), ParallelNeuron(3)
        self.middle = layer.SeqToANNContainer(nn.AvgPool2d(2, 1), nn.Conv2d(2, 2, 2), nn.Flatten())

    def forward(self, x):
        return self.second(self.middle(self.first(self.encode(x).unsqueeze(0).repeat(3, 1, 1, 1, 1))))


class Dendritic(nn.Module):
    """DH-SNN: each branch has its own sparse inputs and time constant, and the soma adds them. [B, T, N]."""

    def __init__(self):
        super().__init__()
        self.dense, self.fire = nn.Linear(6 + 4, 4 * 2), Step()
        self.tau, self.mask = nn.Parameter(torch.randn(4, 2)), torch.rand(8, 10) < 0.3
        self.mask[torch.arange(8), 6 + torch.arange(8) // 2] = False

    def forward(self, x):
        self.dense.weight.data *= self.mask
        branches, mem, spike, beta = 0, torch.rand(1, 4), x.new_zeros(len(x), 4), torch.sigmoid(self.tau)
        for step in x.unbind(1):
            branches = beta * branches + (1 - beta) * self.dense(torch.cat([step, spike], 1)).reshape(
                -1, 4, 2
            )
            mem = 0.8 * mem + 0.2 * branches.sum(2) - 0.5 * spike
            spike = self.fire(mem - 0.5)
        return spike


class Slayer(nn.Module):
    """Every layer is a 3-D convolution with time last, pooling too. Axons have delays. [B, C, H, W, T]."""

    def __init__(self):
        super().__init__()
        self.convolution, self.dense = nn.Conv3d(2, 2, (2, 2, 1)), nn.Conv3d(2, 3, (2, 2, 1))
        self.first, self.pooled, self.last = Looping(-1), Looping(-1), Looping(-1)

    def forward(self, x):
        x = self.first(self.convolution(x))
        x = torch.cat([x[:, :1], F.pad(x[:, 1:], (2, 0))[..., :-2]], 1)
        flat = x.reshape(len(x), 1, -1, *x.shape[3:])
        x = F.conv3d(flat, x.new_ones(1, 1, 2, 2, 1), stride=(2, 2, 1))
        return self.last(self.dense(self.pooled(x.reshape(len(x), 2, 2, 2, -1))))


class WaveSense(nn.Module):
    """Dilated causal convolutions, with residual spikes and a sum of skips. [B, C, T]."""

    def __init__(self):
        super().__init__()
        self.dilated = nn.ModuleList(nn.Conv1d(4, 4, 2, dilation=each, groups=2) for each in (1, 2))
        self.skips = nn.ModuleList(nn.Conv1d(4, 2, 1) for _ in range(2))
        self.first, self.second, self.last = Looping(2), Looping(2), Looping(2)

    def forward(self, x):
        total = 0
        for dilated, skip, cell in zip(self.dilated, self.skips, (self.first, self.second), strict=True):
            z = cell(dilated(F.pad(x, (dilated.dilation[0], 0))))
            x, total = x + z, total + skip(z)
        return self.last(total)


class ChannelAttention(nn.Module):
    """MA-SNN: a small perceptron squeezes the currents, and scales each channel. [T, B, C, H, W]."""

    def __init__(self):
        super().__init__()
        self.convolution = layer.Conv2d(2, 3, 2, step_mode="m")
        self.squeeze, self.excite = nn.Linear(3, 2), nn.Linear(2, 3)
        self.first, self.hidden, self.score, self.last = lif(), nn.ReLU(), nn.Sigmoid(), lif()

    def forward(self, x):
        current = self.convolution(self.first(x))
        score = self.score(self.excite(self.hidden(self.squeeze(current.mean((0, 3, 4))))))
        return self.last(current * score[None, :, :, None, None])


class EventGated(nn.Module):
    """EGRU: gates with their own weights, and events that carry the state's value. [T, B, N]."""

    def __init__(self):
        super().__init__()
        self.to_update, self.to_candidate, self.head = nn.Linear(7, 3), nn.Linear(7, 3), nn.Linear(3, 2)
        self.update, self.candidate, self.fire = nn.Sigmoid(), nn.Tanh(), Step()

    def forward(self, x):
        state = sent = x.new_zeros(x.shape[1], 3)
        for step in x:
            both = torch.cat([step, sent], 1)
            gate, candidate = self.update(self.to_update(both)), self.candidate(self.to_candidate(both))
            state = gate * candidate + (1 - gate) * state - 0.3 * sent
            sent = self.fire(state - 0.3)
        return self.head(sent)
