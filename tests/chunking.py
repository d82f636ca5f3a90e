import cloudpickle


class Pieces:
    """Chunks of one size, run last first, and pickled as a cluster would."""

    def __init__(self, size):
        self.size = size

    def chunk_size(self, particles, seconds_per_particle):
        return self.size

    def map(self, task, chunks):
        return [cloudpickle.loads(cloudpickle.dumps(task))(chunk) for chunk in chunks[::-1]][::-1]
