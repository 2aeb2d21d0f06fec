import numpy as np
import pytest


@pytest.fixture(scope="session")
def physical():
    """Makes gain[drop, link, receiver, rb] of pairs 5 to 30 m long in a square kilometre, with Rayleigh fading."""

    def gains(drops, links, rbs, seed=0):
        rng = np.random.default_rng(seed)
        tx = 1000 * (rng.random((drops, links)) + 1j * rng.random((drops, links)))
        rx = tx + rng.uniform(5, 30, tx.shape) * np.exp(2j * np.pi * rng.random(tx.shape))
        mean = 1e-4 * (1 + np.abs(tx[:, :, None] - rx[:, None])) ** -3.5
        return mean[..., None] * rng.exponential(size=(*mean.shape, rbs))

    return gains


@pytest.fixture(scope="session")
def write_arrays():
    """Writes named arrays in the format of a suffix. ".v73.mat" is laid out as MATLAB's -v7.3 does it."""
    import h5py
    from scipy.io import savemat

    def write(folder, suffix, **arrays):
        path = folder / f"channel{suffix}"
        if suffix == ".v73.mat":
            with h5py.File(path, "w", userblock_size=512) as file:
                for name, array in arrays.items():
                    stored = np.ascontiguousarray(np.atleast_2d(array).T)
                    stored = stored.view([("real", "f8"), ("imag", "f8")]) if stored.dtype.kind == "c" else stored
                    file.create_dataset(name, data=stored, compression="gzip").attrs["MATLAB_class"] = np.bytes_(
                        "double"
                    )
            with open(path, "r+b") as file:
                file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
        elif suffix == ".h5":
            with h5py.File(path, "w") as file:
                file.update(arrays)
        elif suffix == ".mat":
            savemat(path, arrays, do_compression=True)
        elif suffix == ".npz":
            np.savez_compressed(path, **arrays)
        else:
            np.save(path, *arrays.values())
        return path

    return write


@pytest.fixture(scope="session")
def write_rows():
    """Writes rows as ".xlsx", or as text with that delimiter."""
    import openpyxl

    def write(folder, rows, form=","):
        if form != ".xlsx":
            (folder / "table.csv").write_text("".join(form.join(map(str, row)) + "\n" for row in rows), "utf-8")
            return folder / "table.csv"
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / "table.xlsx")
        return folder / "table.xlsx"

    return write
