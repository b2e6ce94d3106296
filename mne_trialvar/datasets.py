"""Public recordings for the tutorials, fetched on request."""

import os
from pathlib import Path

__all__ = ["fetch_eeglab", "fetch_n400"]

_EEGLAB_URL = (
    "https://raw.githubusercontent.com/sccn/eeglab/"
    "94b8557aa27484c4e2cb4775315802d420b93f32/sample_data/"
)
_EEGLAB_SHA256 = {
    "eeglab_data.set": "27594dc378685d25d5f5f762f4f8332e7a3d988b6d5d41832bb2252d93988718",
    "eeglab_data.fdt": "3ec388b9a080c723c00cd380403d64cc754929d828375bbd53bd83b468136759",
}
_N400_URL = (
    "https://raw.githubusercontent.com/wmvanvliet/neuroscience_tutorials/"
    "5340c9dc1a9079a59d6fa684c0f4497670b2ea01/posthoc/"
)
_N400_SHA256 = {
    "subject04-epo.fif": "1479192059efdac688f152e5aad676d43ecd2a1fbd0b34427fae4a3448d9b016"
}


def fetch_eeglab(path: str | os.PathLike[str] | None = None, *, download: bool = True) -> Path:
    """Find, or download once, the tutorial recording of EEGLAB (4 MB).

    It holds 238 s of unfiltered EEG at 128 Hz, with 80 visual targets (annotation ``square``) and
    74 button presses (``rt``). Two of its 32 channels, EOG1 and EOG2, are typed as EEG.

    Parameters
    ----------
    path : path-like | None
        The folder that holds, or is to hold, ``eeglab_data.set`` and ``eeglab_data.fdt``. By
        default ``eeglab`` within the folder that the environment variable ``MNE_TRIALVAR_DATA``
        names, or else within the user's cache.
    download : bool
        Whether to download missing files. Files that are there are checked and never replaced.

    Returns
    -------
    fname : pathlib.Path
        The ``.set`` file, for :func:`mne.io.read_raw_eeglab`.

    Raises
    ------
    OSError
        If a file is missing and cannot be downloaded, or is not the expected one.

    Notes
    -----
    The recording belongs to the EEGLAB project (https://github.com/sccn/eeglab, ``sample_data``),
    which states no separate licence for it.
    """
    return _fetch("eeglab", _EEGLAB_URL, _EEGLAB_SHA256, path, download) / "eeglab_data.set"


def fetch_n400(path: str | os.PathLike[str] | None = None, *, download: bool = True) -> Path:
    """Find, or download once, one subject's epochs from a word-priming study (1.6 MB).

    They are 100 words that are ``related`` to the word before and 100 that are ``unrelated``, on 32
    EEG channels, filtered to 0.5 to 15 Hz and sampled at 50 Hz. The metadata column ``FAS`` is the
    strength of the association.

    Parameters
    ----------
    path : path-like | None
        The folder that holds, or is to hold, ``subject04-epo.fif``. By default ``n400``, beside the
        default of :func:`fetch_eeglab`.
    download : bool
        Whether to download the file if it is missing. One that is there is checked and kept.

    Returns
    -------
    fname : pathlib.Path
        The file, for :func:`mne.read_epochs`.

    Raises
    ------
    OSError
        If the file is missing and cannot be downloaded, or is not the expected one.

    Notes
    -----
    The recording is from Marijn van Vliet's tutorials
    (https://github.com/wmvanvliet/neuroscience_tutorials, ``posthoc``), which are BSD-licensed.
    """
    return _fetch("n400", _N400_URL, _N400_SHA256, path, download) / "subject04-epo.fif"


def _fetch(
    title: str,
    url: str,
    checksums: dict[str, str],
    path: str | os.PathLike[str] | None,
    download: bool,
) -> Path:
    """Check or download each file, and return their folder."""
    import pooch  # slow to import

    if path is None:
        path = Path(os.environ.get("MNE_TRIALVAR_DATA") or pooch.os_cache("mne-trialvar"), title)
    folder = Path(path).expanduser()
    if folder.is_file():
        raise NotADirectoryError(f"path={str(folder)!r} is a file. Give the folder that holds it.")
    for name, sha256 in checksums.items():
        file = folder / name
        if file.exists():
            if pooch.file_hash(str(file)) != sha256:
                raise OSError(
                    f"{file} is not the tutorial's file: its checksum differs. Move it away to "
                    "have it downloaded, or give another path."
                )
        elif not download:
            raise FileNotFoundError(f"There is no {file}, and download=False.")
        else:
            try:
                pooch.retrieve(url + name, f"sha256:{sha256}", fname=name, path=folder)
            except (OSError, ValueError) as error:
                raise OSError(
                    f"Could not download {url}{name} ({error}). Put a copy into {folder}, "
                    "or give the folder that has one as path."
                ) from error
    return folder
