"""Record SortingHat on a changing network as an animated GIF."""

import argparse

import gymnasium
from PIL import Image

import hetnet_gym  # noqa: F401  # registers the environments

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", default="online.gif")
parser.add_argument("--steps", type=int, default=40)
arguments = parser.parse_args()

env = gymnasium.make("hetnet/Online-v0", horizon=arguments.steps, render_mode="rgb_array")
env.reset(seed=3)
frames, handovers, truncated = [], 0, False
while not truncated:
    _, _, _, truncated, info = env.step(env.unwrapped.expert_action())
    handovers += info["handovers"]
    frames.append(Image.fromarray(env.render()))

palette = frames[0].quantize(128)
first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
first.save(arguments.output, save_all=True, append_images=rest, duration=250, loop=0)
print(f"{len(frames)} steps and {handovers} handovers, in {arguments.output}")
