"""The loss that m_estimator.toml names."""

import optax


def huber_line(params, data):
    """Huber's loss of each row, for a line through columns (x, y)."""
    return optax.huber_loss(
        params["intercept"] + params["slope"] * data[:, 0], data[:, 1], delta=25
    )
