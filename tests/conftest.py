import gc

from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=16)
settings.register_profile("thorough", deadline=None, database=None, max_examples=500)
settings.load_profile("quick")


def pytest_collection_finish():
    """Spares each sweep of the garbage collector all that the imports hold."""
    gc.freeze()
    gc.set_threshold(20_000)
