"""The papers' formulas, written out literally, Kronecker products and all."""

import numpy as np
from scipy.linalg import block_diag


def underline(matrix):
    """Sarmadi's (2.27)."""
    return np.concatenate([matrix.real.ravel("F"), matrix.imag.ravel("F")])


def channel_of(h, n_tx):
    real, imag = np.split(h, 2)
    return (real + 1j * imag).reshape(n_tx, -1, order="F")


def real_form(matrix):
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


def phi(basis, n_rx):
    """(2.42) and (2.44)."""
    return np.vstack([real_form(np.kron(np.eye(n_rx), c)) for c in basis])


def principal(matrix, count=1):
    vectors = np.linalg.eigh(matrix)[1]
    return vectors[:, -1] if count == 1 else vectors[:, -count:]


def psi(basis, y, cfo):
    """Shahbazpanahi's (25), with time from 0."""
    n_blocks, n_slots, n_rx = y.shape
    total = 0
    for n in range(n_blocks):
        d = np.diag(np.exp(1j * cfo * (n * n_slots + np.arange(n_slots))))
        big_phi, z = phi([d @ c for c in basis], n_rx), underline(y[n])
        total = total + big_phi.T @ np.kron(np.eye(len(basis)), np.outer(z, z)) @ big_phi
    return total


def covariance(y):
    """(3.34), for [P, T, M] blocks."""
    return np.mean([np.outer(underline(block), underline(block)) for block in y], axis=0)


def weighted(basis, r, weights, n_rx):
    """(3.39)."""
    return phi(basis, n_rx).T @ np.kron(np.diag(weights), r) @ phi(basis, n_rx)


def tap_map(n_carriers, n_taps, n_links):
    """F J of (2.35) and (4.19), in the layout of (2.27)."""
    f = np.exp(-2j * np.pi * np.outer(np.arange(n_carriers), np.arange(n_taps)) / n_carriers)
    return np.block([[real_form(entry * np.eye(n_links)) for entry in row] for row in f])


def coherent(forms, n_taps, n_tx, smallest=False):
    """(4.22), (5.12) or (5.22), for the carriers' normalised matrices: [C, N, M]."""
    f = tap_map(len(forms), n_taps, len(forms[0]) // 2)
    g = principal((-1 if smallest else 1) * f.T @ block_diag(*forms) @ f)
    return np.array([channel_of(h, n_tx) for h in np.split(f @ g, len(forms))])


def chang_matrix(basis, y, n_taps):
    """Chang's (25), for one block [C, T, M] on all carriers."""
    n = len(y)
    f = np.exp(-2j * np.pi * np.outer(np.arange(n), np.arange(n_taps)) / n) / np.sqrt(n)
    return np.block(
        [
            [
                np.array(
                    [
                        [
                            np.trace(
                                f[m] @ f[k].conj() * y[m].conj().T @ a @ b.conj().T @ y[k]
                            ).real
                            for b in basis
                        ]
                        for a in basis
                    ]
                )
                for k in range(n)
            ]
            for m in range(n)
        ]
    )


def ling_null_space(blocks, n_symbols):
    """Ling and Li's (5) to (12) for one part, [K, P, 2]: the vectors e1 and e2."""
    z = blocks.transpose(0, 2, 1).reshape(len(blocks), -1)
    size = z.shape[1]
    noise = np.linalg.eigh(z.T @ z.conj())[1][:, : size - 2 * n_symbols]
    v = np.exp(-2j * np.pi * np.outer(np.arange(size), np.arange(size)) / size)
    f = v / np.sqrt(size)
    q = np.hstack([v.T @ np.diag((f @ u).conj()) @ f[:, :n_symbols] for u in noise.T])
    return np.linalg.eigh(q.conj() @ q.T)[1][:, :2].T


def pham(y, training, length, sage):
    """Pham's start, then Table I or II, for one receive antenna: (w, h at t = 0, iterations)."""
    n, n_tx = training.shape
    t = np.arange(1, n + 1)
    parts = (y[:, None] * training.conj()).reshape(-1, length, n_tx).sum(axis=1)
    w = np.angle(np.sum(parts[1:] * parts[:-1].conj(), axis=0)) / length

    def columns():
        return training * np.exp(1j * np.outer(t, w))

    h = np.linalg.lstsq(columns(), y, rcond=None)[0]
    for iteration in range(1, 5001):
        before = np.sum(abs(y - columns() @ h) ** 2)
        hidden = columns() * h + (y - columns() @ h)[:, None] / n_tx
        for k in range(n_tx):
            x = columns()[:, k] * h[k] + y - columns() @ h if sage else hidden[:, k]
            product = x.conj() * columns()[:, k] * h[k]
            w[k] -= np.sum(t * product.imag) / np.sum(t**2 * product.real)
            h[k] = np.sum(x * columns()[:, k].conj()) / np.sum(abs(training[:, k]) ** 2)
        after = np.sum(abs(y - columns() @ h) ** 2)
        if abs(before - after) * n / after < 1e-3:
            return w, h * np.exp(1j * w), iteration
    raise AssertionError("no convergence")
