"""Source text for test scripts that count the threads of their own process."""

LIVE_THREADS = '''
import contextlib, pathlib

def live_threads():
    """Linux may list a thread for a moment after it was joined, with the flag PF_EXITING."""
    found = set()
    for task in pathlib.Path("/proc/self/task").iterdir():
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            if not int((task / "stat").read_text().rpartition(")")[2].split()[6]) & 4:
                found.add(task.name)
    return found
'''
