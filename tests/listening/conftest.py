import numpy as np
import pytest
import soundfile


@pytest.fixture
def sounds(tmp_path, monkeypatch):
    """Writes a short tone under each name, in an empty working folder."""
    monkeypatch.chdir(tmp_path)

    def write(*names):
        for number, name in enumerate(names):
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            tone = 0.1 * np.sin(np.arange(1600) * (0.1 + number / 50))
            soundfile.write(tmp_path / f"{name}.wav", tone, 16000)

    return write
