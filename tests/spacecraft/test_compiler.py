from spacecraft import compiler


def test_the_cache_moves_when_a_kernel_in_another_file_changes_and_only_then(tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "_ROOT", tmp_path)
    folder = compiler._cache_folder.__wrapped__
    (tmp_path / "spacecraft").mkdir()
    callee, plain = tmp_path / "spacecraft" / "callee.py", tmp_path / "spacecraft" / "plain.py"
    callee.write_text("from spacecraft.compiler import compiled\nA = 1")
    before = folder("estimators")
    plain.write_text("B = 1")
    assert folder("estimators") == before
    callee.write_text("from spacecraft.compiler import compiled\nA = 2")
    assert folder("estimators") != before
