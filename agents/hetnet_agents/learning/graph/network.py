"""The graph network without PyTorch, and its file. `module.py` is the same network with it."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hetnet_agents.learning.graph.reading import (
    KINDS,
    NODE_FEATURES,
    REACH_FEATURES,
    ROW_FEATURES,
    Options,
    read,
)
from hetnet_agents.learning.tensors import Arrays, load_weights, save_tensors
from hetnet_gym.toolkit import Bools, Floats32
from hetnet_gym.toolkit.compiled import kernel

KIND = "graph policy"
FEATURES = (*NODE_FEATURES, *ROW_FEATURES, *REACH_FEATURES)
MESSAGE = 8  # numbers along each edge
LOUDEST = 15.0  # the logarithm of a message, either way
SQUASH = 0.25  # a sum of messages is seen as this times log(1 + sum)
CURRENT, SERVES = ROW_FEATURES.index("current"), REACH_FEATURES.index("serves")
CALM = 0.8  # the share of an episode from which moving has no bonus
_LAYERS = ("send", "send_bias", "mix", "mix_bias", "update")


def shapes(width: int, layers: int) -> dict[str, tuple[int, ...]]:
    messages = len(KINDS) * MESSAGE
    return {
        "embed": (len(NODE_FEATURES), width),
        "embed_bias": (width,),
        "send": (layers, width, messages),
        "send_bias": (layers, messages),
        "mix": (layers, width + messages, width),
        "mix_bias": (layers, width),
        "update": (layers, width, width),
        # The head for a level for each user.
        "level": (width,),
        # The head for choices.
        "acting": (2, width, width),
        "acting_bias": (2, width),
        "reach": (len(REACH_FEATURES), width),
        "row": (len(ROW_FEATURES), width),
        **dict.fromkeys(("peer", "slot", "cell", "hidden"), (width, width)),
        **dict.fromkeys(("hidden_bias", "score"), (width,)),
        "optimism": (),  # the bonus for moving at the start of an episode
    }


def score_options(w: Mapping[str, Any], states: Any, options: Options) -> Any:
    """(B, S, K) scores, in arrays of NumPy or of PyTorch."""
    _, rows, reach, sharing, progress = options
    to_edges, to_rows = (states[:, 0] @ w["acting"][a] + w["acting_bias"][a] for a in range(2))
    edges = _relu(reach @ w["reach"] + (states @ w["peer"] + to_edges[:, None])[:, None])
    of_cells = (reach[:, :, None, :, SERVES] @ edges) @ w["cell"] + to_rows[:, None, None]
    hidden = (4 * rows - 2) @ w["row"] + (sharing[:, None] @ edges) @ w["slot"] + of_cells
    scores = _relu(_relu(hidden) @ w["hidden"] + w["hidden_bias"]) @ w["score"]
    restless = w["optimism"] * _relu(1 - progress / CALM)
    return scores - restless[:, None, None] * rows[..., CURRENT]


def _relu(values: Any) -> Any:
    return values.relu() if hasattr(values, "relu") else np.maximum(values, 0)


@dataclass(frozen=True, eq=False)
class GraphNetwork:
    """Acts on observations and masks alone. `record` says where the weights come from."""

    weights: Arrays
    record: dict[str, Any]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "GraphNetwork":
        def expected(found: Arrays) -> dict[str, tuple[int, ...]]:
            layers, width, *_ = *np.shape(found.get("update", ())), 0, 0
            return shapes(width, layers)

        weights, record = load_weights(path, KIND, FEATURES, expected)
        return cls({name: array.astype(np.float32) for name, array in weights.items()}, record)

    def save(self, path: str | os.PathLike[str]) -> None:
        save_tensors(path, KIND, self.weights, self.record | {"features": FEATURES})

    def outputs(self, observation: Mapping[str, Any], masks: Bools | None = None) -> Any:
        """(B, N) logits of the users' shares; or (B, options) scores and their actions."""
        w, (graph, options) = self.weights, read(observation, masks)
        states = graph.nodes @ w["embed"] + w["embed_bias"]
        _pass_messages(states, graph.senders, graph.strengths, *(w[name] for name in _LAYERS))
        if options is None:
            return states @ w["level"]
        choices = options.choices.reshape(len(states), -1)
        scores = score_options(w, states, options).reshape(choices.shape)
        if masks is not None:
            scores[~np.take_along_axis(masks, choices, axis=1)] = -np.inf
        return scores, choices

    def act(self, observation: Mapping[str, Any], masks: Bools | None = None) -> Any:
        """The actions for a batch of observations."""
        if "candidates" not in observation:
            return np.tanh(self.outputs(observation) / 2, dtype=np.float64)
        scores, choices = self.outputs(observation, masks)
        return choices[np.arange(len(scores)), scores.argmax(axis=1)]


@kernel
def _pass_messages(
    states: Floats32,
    senders: Any,
    strengths: Floats32,
    send: Floats32,
    send_bias: Floats32,
    mix: Floats32,
    mix_bias: Floats32,
    update: Floats32,
) -> None:
    """Take the (B, n, width) `states` through every layer."""
    _, n, width = states.shape
    seen = np.empty((n, mix.shape[1]), np.float32)
    total, squash = np.empty(MESSAGE, np.float32), np.float32(SQUASH)
    for b in range(len(states)):
        state = states[b]
        for t in range(len(send)):
            sent = np.dot(state, send[t])
            for a in range(n):
                for m in range(sent.shape[1]):
                    loudness = min(max(sent[a, m] + send_bias[t, m], -LOUDEST), LOUDEST)
                    sent[a, m] = math.exp(np.float32(loudness))
            for a in range(n):
                for f in range(width):
                    seen[a, f] = state[a, f]
                for kind in range(senders.shape[2]):
                    total[:] = 0.0
                    for e in range(senders.shape[3]):
                        strength = strengths[b, a, kind, e]
                        if strength == 0.0:
                            break
                        message = sent[senders[b, a, kind, e], kind * MESSAGE :]
                        for m in range(MESSAGE):
                            total[m] += strength * message[m]
                    for m in range(MESSAGE):
                        level = math.log(np.float32(1.0) + total[m]) if total[m] > 0.0 else 0.0
                        seen[a, width + kind * MESSAGE + m] = squash * level
            hidden = np.dot(seen, mix[t])
            for a in range(n):
                for f in range(width):
                    hidden[a, f] = max(hidden[a, f] + mix_bias[t, f], np.float32(0.0))
            change = np.dot(hidden, update[t])
            for a in range(n):
                for f in range(width):
                    state[a, f] += change[a, f]
