"""The policy for `hetnet/Online-v0`, which is fitted to the true costs of its choices."""
