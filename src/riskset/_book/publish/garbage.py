"""How the processes of a build collect their garbage.

Imports, Numba and Sphinx make millions of objects that live on, and Python's default searches them
for cycles again and again, and once more at exit. That is a tenth of a chapter's time.
"""

# As code, so that a process can run it before its first slow import.
COLLECT_SELDOM = (
    "__import__('gc').set_threshold(100_000, 20, 100); "
    "__import__('atexit').register(__import__('gc').freeze)"
)
